"""The parameter `solver`, and parameters that a stored estimator is too old to have."""

import inspect
from typing import Any, Self

from sklearn.base import clone

from .._core import Solver, as_solver, has_feature


class NewParamsMixin:
    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle takes its default."""
        defaults = {
            parameter.name: parameter.default
            for cls in type(self).__mro__[::-1]
            if issubclass(cls, NewParamsMixin)
            for parameter in inspect.signature(cls).parameters.values()
            if parameter.default is not parameter.empty
        }
        super().__setstate__(defaults | state)  # type: ignore[misc]


class SolverParamsMixin(NewParamsMixin):
    """Lets ``solver__option`` be set when `solver` is a name, too."""

    solver: Any

    def set_params(self, **params: Any) -> Self:
        """Set parameters. With ``solver__option``, `solver` becomes a new `Solver` instance."""
        names = [name for name in params if name.startswith("solver__")]
        options = {name.removeprefix("solver__"): params.pop(name) for name in names}
        if options:
            trial = clone(self).set_params(**params)
            params["solver"] = clone(trial._solver_instance()).set_params(**options)
        return super().set_params(**params)  # type: ignore[misc]

    def _solver_instance(self) -> Solver:
        try:
            return as_solver(self.solver)
        except ValueError as error:
            raise ValueError(
                f"{error}. Worker processes do not know a solver that a script has registered; "
                "pass the instance instead of its name"
            ) from None

    def _takes_sparse(self) -> bool:
        try:
            return has_feature(self._solver_instance(), "sparse")
        except (TypeError, ValueError):  # `fit` reports a bad solver; tags must not
            return False
