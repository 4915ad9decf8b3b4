"""The command ``sparsegreedy``: its arguments, and the demo."""

from .commands import main

__all__ = ["main"]
