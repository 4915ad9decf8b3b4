from dataclasses import dataclass

from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._core.features import OPTIONS
from .._core.structure import options_in_use
from .._dictionary import Dictionary
from .._runtime.validation import check_flag


@register_solver("omp")
@dataclass(eq=False, repr=False, kw_only=True)
class OMP(EngineSolver):
    """Orthogonal matching pursuit: choose it to match the results of other libraries.

    Each step adds the column with the largest ``abs(a @ r) / norm(a)``. `OLS` costs about
    the same and does better on correlated columns.

    Parameters
    ----------
    normalize : bool, default True
        If False, columns are ranked by ``abs(a @ r)``, so that long ones win. That is the rule
        of scikit-learn and mergekit. It cannot be combined with signs, groups or a shared
        support.

    Examples
    --------
    >>> from sparsegreedy import get_solver
    >>> A, y = [[1.0, 9.0], [0.0, 9.0]], [1.0, 0.0]
    >>> get_solver("omp").solve(A, y, 1).support
    array([0])
    >>> get_solver("omp", normalize=False).solve(A, y, 1).support
    array([1])
    """

    normalize: bool = True

    supports = frozenset({*EngineSolver.supports, *OPTIONS})
    _nests = True

    def __repr__(self) -> str:
        """It labels the records of `run_recovery`, where programs look for "OMP()"."""
        return super().__repr__().replace("(normalize=True)", "()")

    def _check_options(self) -> None:
        check_flag(self.normalize, "normalize")

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        plan = make_plan(dictionary, request, ols_rule=False)
        if self.normalize:
            return plan
        if options := options_in_use(request._replace(ridge=0.0)):
            raise ValueError(f"OMP with normalize=False cannot take {options[0]}")
        return plan._replace(by_length=True)
