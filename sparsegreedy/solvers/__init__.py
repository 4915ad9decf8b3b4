"""The built-in solvers. `sparsegreedy.get_solver` makes them by name."""

from ._aols import AOLS
from ._gomp import GOMP
from ._mmp import MMPBreadthFirst, MMPDepthFirst
from ._mols import MOLS
from ._ols import OLS
from ._omp import OMP

__all__ = ["AOLS", "GOMP", "MOLS", "OLS", "OMP", "MMPBreadthFirst", "MMPDepthFirst"]
