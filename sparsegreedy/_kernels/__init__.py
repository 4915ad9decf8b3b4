"""The compiled engine: greedy selection for y = Ax, in Cython and C.

The paper's Algorithm 2 is `Pursuit.run`, in greedy/pursuit.pxi. It keeps c = Aᴴr and
d = ‖P⊥ a‖² for every column, and takes the columns of largest |c|² / d. Each new direction q
needs w = Aᴴq, and that is nearly all of the cost. A *route* is one way to get w. Routes are
chosen and put together in Python, in `_engine/routes/`; the parts that they use are here::

    one target         many targets
        |                   |
      Path                Batch ---> a Coder: plain, in step, or from a folder below
        |                               |
        +-------------> Pursuit <-------+                            greedy/
                           |
           +---------------+---------------+
        Ranking          Factor          Pruner
        c, d, scores     A_S = QR        backward elimination
           |               |
           | w             | columns
           v               v
        GramSource --> Dictionary                                    dictionary/
        whole, or      dense, implicit or masked
        look-ahead         |
                           v
        products, thread team, interrupt check, BLAS                 linalg/
        inner loops, for portable C, AVX2 and AVX-512                simd/

The way of one target: `Pursuit.start` sets c = Aᴴy. In each round, `Ranking.pick` names the best
columns, `Factor` orthogonalises each, and `Pursuit.update` gets their w and updates c and d. It
gets w from a Gram column if the route gave it a `GramSource`, and otherwise from a pass over A.
`Pursuit.finish` then prunes and fits. Where c or d has lost too many digits, `Pursuit.recompute`
starts them again from an explicit Q. Ties go to the lowest index (greedy/ties.pxi).

Two things here are not in the paper: which picks of a round are worth taking
(greedy/selective.pxi), and the ridge penalty (dictionary/interface.pxi).

Five folders build on that:

mixed/        a second `Pursuit` that ranks in float32, within an error bound (mixed/bound.pxi),
              and gives back to the first whatever it cannot decide
nonnegative/  signs and sums: an active-set method that steers a `Pursuit`; real dtypes only
groups/       a third pursuit, for groups of columns and for targets that share a support
noise/        the stop at the noise, which cuts a finished search back
shortlist/    another rule, for large dictionaries: a pass ranks all columns in 8 bits, and a
              `Pursuit` takes several steps on a small dictionary of the best

A caller who has only AᵀA and Aᵀy gets the same recursion, in greedy/given_gram.pxi.

A new route is a class in `_engine/routes/`. If it needs a new way to get w, that is a
`GramSource` or a `Dictionary` in dictionary/; a new way through a block of targets is a `Coder`.

engine.pxi lists all parts in order, and the four .pyx files compile it, one for each dtype.
`_interface.pyi` is what they offer to Python, and plan.py is what they take from it.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .plan import GramMatrix, NoiseStop, Passes, Plan, Sources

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

if not TYPE_CHECKING:
    Engine = _ENGINES[np.dtype("float64")]  # so that annotations can name its classes

SIMD_LEVELS = ("portable", "avx2", "avx512")[: Engine.N_SIMD_LEVELS]


def engine_for(dtype: np.dtype[Any]) -> Engine:
    return _ENGINES[dtype]


def use_simd(level: str) -> None:
    """Switch every engine to one of `SIMD_LEVELS`. The best is in use by default."""
    if level not in SIMD_LEVELS:
        raise ValueError(f"SPARSEGREEDY_SIMD must be one of {SIMD_LEVELS} here, not {level!r}")
    for engine in _ENGINES.values():
        engine.use_simd_level(SIMD_LEVELS.index(level))


SIMD = os.environ.get("SPARSEGREEDY_SIMD") or SIMD_LEVELS[-1]
use_simd(SIMD)
