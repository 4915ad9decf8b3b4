"""Monte Carlo comparisons of solvers, and the paper's figures."""

from .._runtime.names import publish
from ._reproduce import reproduce
from ._runner import Interrupted, run_recovery

__all__ = ["Interrupted", "reproduce", "run_recovery"]

publish(globals())
