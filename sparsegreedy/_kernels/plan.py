"""What the engine is told to do, and what it is given to do it with."""

import sys
from collections.abc import Callable
from threading import Event
from typing import Any, NamedTuple


class Passes(NamedTuple):
    """Of a shortlist search. A pass ranks all columns, and takes steps among the best alone."""

    n_candidates: int
    ends: tuple[int, ...]  # a pass ends when the support has grown to the next of these sizes
    is_limit: bool  # there are no more passes than ends; otherwise a pass may end early


class NoiseStop(NamedTuple):
    """What the stop at the noise needs to know of A: see noise/criterion.pxi."""

    n_choices: int  # the columns that are neither included nor excluded
    rank: int  # no less than that of A


class Plan(NamedTuple):
    """What one run of the engine does."""

    ols_rule: bool  # rank by |c|² / d; otherwise by |c|², as OMP does
    n_select: int  # columns a round
    max_rounds: int
    max_size: int  # columns held before pruning
    bound: int  # columns held after it
    by_magnitude: bool  # prune by coefficient; otherwise backward
    rtol: float
    atol: float
    max_drop_rtol: float  # columns are dropped to the tolerance, but no further than this
    forced: tuple[int, ...]  # taken first
    n_protected: int  # how many of `forced` are never pruned
    capacity: int  # columns to allocate for at first
    # Steers the pursuit in place of the greedy rule: search(root, new_path, noise) -> Solution
    search: Callable[..., Any] | None = None
    max_w_rows: int = sys.maxsize  # past this many columns, Gram columns are given up
    passes: Passes | None = None  # without them, every step ranks all columns
    by_length: bool = False  # OMP's rule with the caller's columns, and not with unit ones
    is_selective: bool = False  # rounds pass over weak picks: see greedy/selective.pxi
    noise: NoiseStop | None = None  # without it, a fit of the noise is returned as it is


class Sources(NamedTuple):
    """Where one thread's pursuit gets its columns and products. A route puts them together."""

    dictionary: Any  # a Dictionary of the kernels
    cancelled: Event | None  # set when the thread is to stop
    gram: Any = None  # a GramSource in the engine's precision
    float32: Any = None  # one for ranking in float32
    int8: Any = None  # an Int8Table, for the passes of a shortlist search


class GramMatrix(NamedTuple):
    """AᵀA = ``entries - removed - outer(shift, shift)``, for a solve that has no A."""

    entries: Any  # float32 or float64, in C order
    norms: Any  # of the columns of A, in float64; one with a norm of 0 is never chosen
    rounding: float  # the relative error of the entries, and of Aᵀy
    faint: float  # a shorter column may be all rounding, so it is not taken for a flaw
    removed: Any = None  # this and the next only with float64
    shift: Any = None
