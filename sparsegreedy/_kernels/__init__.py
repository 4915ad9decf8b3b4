"""The compiled engine: one module for each dtype, all built from ``engine.pxi``."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    from ._interface import Engine

try:
    _ENGINES = {
        np.dtype(name): cast("Engine", import_module(f"{__name__}._{name}"))
        for name in ("float32", "float64", "complex64", "complex128")
    }
except ModuleNotFoundError as error:
    if not (error.name or "").startswith(__name__):
        raise
    raise ImportError(
        "sparsegreedy's kernels are not built in this source tree. Build them with "
        "`python -m pip install -e .` at its root or, if sparsegreedy is installed already, "
        "start Python in another directory."
    ) from None

SIMD_LEVELS = ("portable", "avx2", "avx512")[: _ENGINES[np.dtype("float64")].count_simd_levels()]


def engine_for(dtype: np.dtype[Any]) -> "Engine":
    return _ENGINES[dtype]


def use_simd(level: str) -> None:
    """Switch every engine to one of `SIMD_LEVELS`. The best is in use by default."""
    if level not in SIMD_LEVELS:
        raise ValueError(f"SPARSEGREEDY_SIMD must be one of {SIMD_LEVELS} here, not {level!r}")
    for engine in _ENGINES.values():
        engine.use_simd_level(SIMD_LEVELS.index(level))


SIMD = os.environ.get("SPARSEGREEDY_SIMD") or SIMD_LEVELS[-1]
use_simd(SIMD)
