"""The prior of `VAMP`: a spike at zero and a few Gaussians, learned from the views by EM.

Vila and Schniter, "Expectation-Maximization Gaussian-Mixture Approximate Message Passing", 2013.
"""

from copy import deepcopy

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.validation import Array

_N_TAILS = 5  # more gain nothing on an ECG or a photograph


class Mixture:
    """Component 0 is the spike. The views are of ``x * scales``, and the prior is that of x.

    `mirrored` ties the components in pairs of opposite means, and `is_discrete` keeps their
    variances at zero until the views clearly ask for more. In a blurred view each free
    parameter is fitted to noise in part, which lowers what can be recovered.
    """

    is_sparse = True  # whether the spike means that most coefficients are exactly zero

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        variances: ArrayLike,
        scales: Array | float,
        *,
        mirrored: bool = False,
        is_discrete: bool = False,
    ) -> None:
        # A row for each component, to broadcast against a column for each coefficient.
        self.weights, self.means, self.variances = (
            np.array(values, float)[:, None] for values in (weights, means, variances)
        )
        self.scales, self.mirrored, self.is_discrete = scales, mirrored, is_discrete

    @property
    def density(self) -> float:
        return float(self.weights[1:].sum())

    def denoise(self, view: Array, blur: float) -> tuple[Array, float, Array]:
        """A score is the size of the mean, in standard deviations of the view's noise."""
        view, blurs = view / self.scales, blur / self.scales**2
        shares, gaps, totals = self.explain(view, blurs)
        shrink = self.variances / totals
        means = self.means + shrink * gaps
        weighted = shares * means
        mean = weighted.sum(axis=0)
        variance = _columns(weighted, means) - mean**2 + blurs * _columns(shares, shrink)
        self.learn(shares, gaps, totals, blurs)
        mean *= self.scales
        return mean, max(float(np.mean(variance * self.scales**2)), 0.0), abs(mean) / blur**0.5

    def explain(self, view: Array, blurs: Array | float) -> tuple[Array, Array, Array]:
        """Each component's share in each view, the view's gap to its mean, and their variance."""
        gaps, totals = view - self.means, self.variances + blurs
        shares = gaps * gaps
        shares *= -0.5 / totals
        shares += self.log_weights() - np.log(totals) / 2
        shares -= shares.max(axis=0)
        np.exp(np.maximum(shares, -200, out=shares), out=shares)  # subnormal numbers are slow
        shares /= shares.sum(axis=0)
        return shares, gaps, totals

    def log_weights(self) -> Array:
        return np.log(self.weights)

    def learn(self, shares: Array, gaps: Array, totals: Array, blurs: Array | float) -> None:
        """One step of EM with only the components hidden, which lets a variance reach zero."""
        counts = shares.sum(axis=1) + 1e-3
        once = shares[1:] / totals[1:]
        twice = once / totals[1:]
        sums = np.array(
            [
                counts[1:],
                once.sum(axis=1),
                twice.sum(axis=1),
                _rows(twice, gaps[1:] ** 2 - blurs),
                _rows(once, gaps[1:]),
            ]
        )
        if self.mirrored:
            sums = (sums + sums[:, ::-1] * [[1], [1], [1], [1], [-1]]) / 2
        counts[1:], precision, information, excess, pull = sums
        shifts = pull / precision
        variances = excess / information - shifts**2
        if self.is_discrete:
            variances -= np.sqrt(2 / information)  # one standard error
        self.weights[:, 0] = counts / counts.sum()
        is_used = counts[1:] > 0.01  # otherwise it has nothing to learn from
        self.means[1:, 0] += is_used * shifts
        self.variances[1:, 0] = np.where(is_used, np.maximum(variances, 0), self.variances[1:, 0])


class Tails(Mixture):
    """Gaussians of mean zero and ever larger variance, for coefficients of all sizes."""

    is_sparse = False

    def __init__(self, scales: Array | float) -> None:
        zeros = np.zeros(_N_TAILS + 1)
        super().__init__(zeros, zeros, zeros, scales)
        self.seeded_at = np.inf

    def denoise(self, view: Array, blur: float) -> tuple[Array, float, Array]:
        # EM cannot split a component, so they are laid out anew as smaller sizes come into view.
        if blur < self.seeded_at / 2:
            self.seeded_at = blur
            self._seed(view / self.scales, blur / self.scales**2)
        return super().denoise(view, blur)

    def _seed(self, view: Array, blurs: Array | float) -> None:
        least = np.median(blurs)
        self.variances[1:, 0] = np.geomspace(least, max(np.max(view**2), 2 * least), _N_TAILS)
        self.weights = (self.variances + least) ** -0.5
        for _ in range(4):
            self.learn(*self.explain(view, blurs), blurs)

    def learn(self, shares: Array, gaps: Array, totals: Array, blurs: Array | float) -> None:
        counts = shares.sum(axis=1) + 1e-3
        twice = shares[1:] / totals[1:] ** 2
        variances = twice @ (gaps[0] ** 2 - blurs) / twice.sum(axis=1)
        self.weights[:, 0] = counts / counts.sum()
        self.variances[1:, 0] = np.maximum(variances, np.median(blurs) / 10)


class Shaken(Mixture):
    """A mixture that keeps jolting the iteration, to free it from a wrong fixed point.

    At any time a few coefficients are taken on trust to come from one component, which is
    drawn by its share. They are drawn by their place in `order`, not by their index.
    """

    SHARE, STEPS, LOG_ODDS = 0.025, 12, 8.0
    STEPS_TO_LEARN = 10  # the prior should follow the average view, not each jolt

    def __init__(self, mixture: Mixture, order: Array) -> None:
        vars(self).update(vars(deepcopy(mixture)))
        self.order, self.step, self.rng = order, 0, np.random.default_rng(0)
        self.trust = np.zeros((len(self.weights), len(order)))
        self.batch = max(1, round(self.SHARE * len(order) / self.STEPS))
        self.trusted = np.zeros((self.STEPS, self.batch), np.intp)  # the last batches, in a ring

    def log_weights(self) -> Array:
        return np.log(self.weights) + self.trust

    def learn(self, shares: Array, gaps: Array, totals: Array, blurs: Array | float) -> None:
        self.step += 1
        if self.step % self.STEPS_TO_LEARN == 0:
            super().learn(shares, gaps, totals, blurs)
        places, levels = self.rng.random((2, self.batch))
        columns = self.trusted[self.step % self.STEPS]
        self.trust[:, columns] = 0
        columns[:] = self.order[(places * len(self.order)).astype(np.intp)]
        components = (shares[:-1, columns].cumsum(axis=0) < levels).sum(axis=0)
        self.trust[components, columns] = self.LOG_ODDS


def sparse_starts(x: Array, energy: float, density: float, scales: Array | float) -> list[Mixture]:
    """Priors of that `density` and mean square for EM to start from, given a rough x.

    The first is a spike and one normal law of mean zero.
    """
    size = np.sqrt(energy / density)
    # Each is standard normal if the signs are random. The cubes tell where A cannot see the mean.
    lean = max((odd.sum() / max(np.linalg.norm(odd), 1e-300) for odd in (x, x**3)), key=abs)

    def start(means: list[float], variance: float, mirrored: bool = False) -> Mixture:
        count, unit = len(means), np.copysign(size, lean)
        return Mixture(
            [1 - density] + [density / count] * count,
            unit * np.r_[0, means],
            [0] + [variance * size**2] * count,
            scales,
            mirrored=mirrored,
            is_discrete=variance == 0,
        )

    normal = start([0], 1, mirrored=True)
    if abs(lean) < 4:
        return [normal, start([-1, 1], 0, mirrored=True)]
    return [normal, start([1], 0), start([0.5, 1.3], 0.05), start([-1, 1], 0)]


def _columns(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _rows(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
