"""The course of a `VAMP` solve: which priors are tried, and for how long."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.validation import Array, rounding_level
from .._shared.propagation import TINY, Belief, Factors, Whitened, propagate
from .mixture import Mixture, Shaken, Tails, sparse_starts
from .neighbours import neighbourly
from .systems import Gauge, MatrixSystem, OperatorSystem, Spectrum

_DAMPING, _HEAVY_DAMPING = 0.2, 0.75
_MAX_STEPS, _PATIENCE = 400, 20  # of one run, and without a gain
# A sparse prior fits a dense signal too well, so it must find noise or cut the misfit this far.
_CLEAR_WIN = 0.65
CLEAR_SCORE = 3.0  # a score past this is seldom noise
# Once the blur is this near to `TINY`, the largest coefficients hide the rest. Those with a
# score above the second figure are then known well enough to be subtracted.
_LEAST_BLUR, _DOMINANT_SCORE = 1e4 * TINY, 300.0


class Run(NamedTuple):
    """Where the iteration has led from one prior."""

    belief: Belief
    prior: Mixture
    gauge: Gauge
    is_settled: bool

    @property
    def misfit(self) -> float:
        return self.belief.misfit


class Inference:
    """For a target of unit length. `best` is the run that predicts it best so far.

    Coefficients that dwarf the rest, such as that of a large constant in a signal, leave too
    few digits for it. They are moved to `known`, and the inference starts again on what is left
    of the target, scaled to unit length.
    """

    best: Run

    def __init__(
        self, A: Any, analysis: Factors | Spectrum, y: Array, tol: float, max_iter: int | None
    ) -> None:
        self.A, self.analysis, self.y, self.max_iter = A, analysis, y, max_iter
        self.tol, self.n_iter = tol, 0
        self.known, self.length = np.zeros(A.shape[1]), 1.0  # of what is left
        self.scales: Array | float = 1.0
        if isinstance(analysis, Factors) and (analysis.scales != 1).any():
            self.scales = analysis.scales

    @property
    def has_converged(self) -> bool:
        return self.best.is_settled and self._n_left(1) > 0

    @property
    def mean(self) -> Array:
        """The best estimate of x."""
        return self.known + self.length * self.best.belief.mean / self.scales

    def score(self, run: Run) -> Array:
        """How far each coefficient stands out, the known ones too."""
        unit = self.length * run.belief.blur**0.5
        return np.maximum(run.belief.score, abs(self.known * self.scales) / unit)

    def runs(self, use_order: bool) -> Iterator[Run]:
        """Yield the runs that may have found a sparse signal, the cheapest first."""
        yield from self._try_priors(use_order)
        while self._subtract_dominant():
            yield from self._try_priors(use_order)

    def _subtract_dominant(self) -> bool:
        """Returns whether there were such coefficients, and something is left."""
        belief = self.best.belief
        if belief.blur > _LEAST_BLUR or not self._n_left(1):
            return False
        dominant = np.where(belief.score > _DOMINANT_SCORE, belief.mean / self.scales, 0)
        rest = self.y - self.A @ dominant
        share = float(np.linalg.norm(rest))
        floor = max(self.tol, rounding_level(self.A.dtype) / 16)
        if not floor / self.length < share < 1 / _DOMINANT_SCORE:
            return False
        self.known += self.length * dominant
        self.y, self.length = rest / share, self.length * share
        return True

    def _try_priors(self, use_order: bool) -> Iterator[Run]:
        self.best = tails = self._settle(Tails(self.scales))
        damping = _DAMPING
        if not tails.is_settled and self._n_left(1):
            damping = _HEAVY_DAMPING
            calmer = self._settle(Tails(self.scales), damping)
            self.best = tails = calmer if calmer.is_settled else min(tails, calmer, key=_misfit)
        yield tails
        assert isinstance(tails.prior, Tails)
        local = neighbourly(tails.prior, tails.belief.score) if use_order else None
        if local is not None and self._n_left(1):
            run = self._settle(local, damping, tails.belief.guess)
            if run.misfit < tails.misfit:
                self.best = run
                yield run
        x = tails.belief.mean / self.scales
        if _has_heavy_tails(x[tails.belief.score > CLEAR_SCORE]):
            return
        sparse = []
        density = min(0.5 * len(self.y) / len(x), 0.5)
        energy = np.mean(x**2) + tails.gauge.variance / 2 / np.mean(np.square(self.scales))
        for prior in sparse_starts(x, energy, density, self.scales):
            if not self._n_left(1):
                return
            sparse.append(run := self._settle(prior, damping))
            self._consider(run)
            if run is self.best or run.misfit < _CLEAR_WIN * tails.misfit:
                yield run
        # The load is the normal prior's density over the most that it can recover, by a fit to the
        # known threshold. Stuck well below 1, the signal is not sparse. Well above, only a prior of
        # few sizes or one sign has a chance.
        ratio = min(len(self.y) / len(x), 1)
        load = sparse[0].prior.density * (1 - 0.8 * np.log(ratio)) / ratio
        hopeful = sparse[:1] if load < 1.25 else sparse[1:3]
        effort = min(5 * (load - 0.8), 1) / len(hopeful)
        for stuck in hopeful:
            if effort > 0 and not self.best.gauge.is_noisy:
                yield from self._shake(stuck, effort)

    def _consider(self, run: Run) -> None:
        margin = 1.0 if run.is_settled and run.gauge.is_noisy else _CLEAR_WIN
        if run.misfit < margin * self.best.misfit:
            self.best = run

    def _n_left(self, wanted: int) -> int:
        return wanted if self.max_iter is None else min(wanted, self.max_iter - self.n_iter)

    def _settle(self, prior: Mixture, damping: float = _DAMPING, guess: Array | None = None) -> Run:
        """Iterate until the mean stands still, is exact, or has long stopped gaining."""
        options = self.y, (self.tol / self.length) ** 2 / len(self.y), prior.is_sparse
        system = (
            MatrixSystem(self.analysis, *options)
            if isinstance(self.analysis, Factors)
            else OperatorSystem(self.A, self.analysis, *options)
        )
        guess = np.zeros(self.A.shape[1]) if guess is None else guess
        beliefs = islice(propagate(system, prior, guess, damping), self._n_left(_MAX_STEPS))
        best = last = mark = next(beliefs)
        self.n_iter += 1
        n_idle, change = 0, np.inf
        for belief in beliefs:
            self.n_iter += 1
            change = np.mean((belief.mean - last.mean) ** 2) / belief.blur / (1 - damping) ** 2
            best, last = min(best, belief, key=_misfit), belief
            mark, n_idle = (belief, 0) if belief.misfit < 0.99 * mark.misfit else (mark, n_idle + 1)
            if belief.blur <= 10 * TINY or (change < 1e-5 and n_idle > 1):
                return Run(belief, prior, system.gauge, True)
            if n_idle * (1 - damping) >= _PATIENCE or belief.misfit > 1e6 * best.misfit:
                break
        is_settled = change < 1e-2 and last.misfit < 2 * best.misfit
        return Run(last if is_settled else best, prior, system.gauge, bool(is_settled))

    def _shake(self, stuck: Run, effort: float) -> Iterator[Run]:
        """Jolt the iteration, and let it settle whenever the misfit gives way."""
        if not isinstance(factors := self.analysis, Factors):
            return
        # Chance decides near the limit only in problems of moderate size.
        rank, n_columns = factors.rows.shape
        if not 48 <= rank < n_columns:
            return
        n_steps = self._n_left(self.max_iter or min(8 * rank, 2**31 // factors.rows.size))
        end = self.n_iter + int(effort * n_steps)
        prior = Shaken(stuck.prior, np.argsort(stuck.belief.score))
        system, goal = Whitened(factors, self.y, stuck.gauge.noise), 0.0
        for belief in propagate(system, prior, stuck.belief.guess, _DAMPING / 2):
            if self.n_iter >= end or belief.misfit > 1e6 * (goal or np.inf):
                return
            self.n_iter += 1
            goal = goal or stuck.gauge.variance / 4
            if belief.misfit < goal and self._n_left(1):
                goal = belief.misfit / 2
                self._consider(run := self._settle(stuck.prior, guess=belief.guess))
                yield run
                if run.misfit < stuck.misfit / 4:
                    return


def _misfit(state: Run | Belief) -> float:
    return state.misfit


def _has_heavy_tails(values: Array) -> bool:
    """Whether their kurtosis is past a Laplace law's, so that no simpler prior can suit."""
    return bool(len(values) * np.sum(values**4) > 6 * np.sum(values**2) ** 2)
