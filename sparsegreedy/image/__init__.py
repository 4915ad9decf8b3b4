"""Restoring images with dictionaries learned from their own patches."""

from .._runtime.names import publish
from ._denoise import denoise
from ._inpaint import inpaint

__all__ = ["denoise", "inpaint"]

publish(globals())
