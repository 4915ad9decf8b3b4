"""The moments of a tall X for one ranking, which needs few of them."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..._runtime.threads import Map
from ..._runtime.validation import Array
from .._least_squares.moments import Moments, Reader
from .._least_squares.samples import Rows, Samples

# With a larger share of the columns chosen, the whole Gram matrix costs no more.
_MAX_CHOSEN_SHARE = 0.3


class RankingReader(Reader):
    """`chosen` are the model's terms, or None if all moments are needed.

    The score of a single column needs its products with itself, the target and the chosen ones.
    So those of two candidates are not summed. They get the value that they would have if the two
    were orthogonal once the chosen ones are projected out, which changes no score.
    """

    def __init__(
        self, samples: Samples, fit_intercept: bool, pool: Map, chosen: Array | None
    ) -> None:
        super().__init__(samples, fit_intercept, pool)
        if chosen is not None and len(chosen) < _MAX_CHOSEN_SHARE * samples.X.shape[1]:
            self.only_with = chosen if self.uses_kernel else None

    def moments(self, parts: Sequence[Rows], n_threads: int) -> list[Moments]:
        with np.errstate(all="ignore"):
            return [self._completed(part) for part in super().moments(parts, n_threads)]

    def products(self, moments: Moments, features: Array, shift: Array) -> tuple[Array, Array]:
        """ZᵀWZ and ZᵀWy, where Z is ones beside ``X[:, features] - shift``."""
        gram = _with_ones(moments, features)[:, np.r_[0, 1 + features]]
        products = np.r_[moments.y[0], moments.xy[features, 0]] + self.y_shift[0] * gram[0]
        change = np.eye(len(gram))
        change[1:, 0] = self.x_shift[features] - shift
        return change @ gram @ change.T, change @ products

    def _completed(self, moments: Moments) -> Moments:
        if (chosen := self.only_with) is None:
            return moments
        first = 0 if self.fit_intercept else 1
        known, xx = _with_ones(moments, chosen)[first:], np.zeros_like(moments.xx)
        if len(known):
            _, coef, has_failed = lapack.dposv(known[:, np.r_[0, 1 + chosen][first:]], known[:, 1:])
            xx = known[:, 1:].T @ coef + (np.nan if has_failed else 0)  # NaN ends the reduction
        xx[chosen], xx[:, chosen] = moments.xx[chosen], moments.xx[:, chosen]
        np.fill_diagonal(xx, np.where(np.isnan(xx.diagonal()), np.nan, moments.xx.diagonal()))
        # Orthogonal candidates could together explain more than all of the target, so it gets
        # a part that none explains.
        return moments._replace(xx=xx, yy=moments.yy * (len(xx) + 1))


def _with_ones(moments: Moments, features: Array) -> Array:
    """The rows for ones and these features, in the Gram matrix of ones beside X."""
    return np.block([[moments.total, moments.x], [moments.x[features, None], moments.xx[features]]])
