"""The drivers for requests with structure, among which `_core.structure` chooses.

plans   a solver's plan, adapted to signs or to groups
job     targets that each have their own support, in the engine
masks   a dictionary without its hidden rows
shared  one support for all targets
"""

from .job import MaskedJob, MaskedTargets, StructuredJob
from .masks import MaskByMask, drop_rows, without_rows
from .shared import solve_shared

__all__ = [
    "MaskByMask",
    "MaskedJob",
    "MaskedTargets",
    "StructuredJob",
    "drop_rows",
    "solve_shared",
    "without_rows",
]
