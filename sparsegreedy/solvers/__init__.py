"""The built-in solvers. `sparsegreedy.get_solver` makes them by name."""

from .._runtime.names import publish
from ._aols import AOLS
from ._astar import AStar
from ._bnb import BranchAndBound
from ._bp import BasisPursuit
from ._cosamp import CoSaMP, SubspacePursuit
from ._gomp import GOMP
from ._lasso import Lasso
from ._mmp import MMPBreadthFirst, MMPDepthFirst
from ._mols import MOLS
from ._ols import OLS
from ._omp import OMP
from ._reweighted import Reweighted
from ._shortlist import Shortlist
from ._stomp import StOMP
from ._swap import Swap
from ._vamp import VAMP
from ._viterbi import Viterbi

__all__ = [
    "AOLS",
    "GOMP",
    "MOLS",
    "OLS",
    "OMP",
    "VAMP",
    "AStar",
    "BasisPursuit",
    "BranchAndBound",
    "CoSaMP",
    "Lasso",
    "MMPBreadthFirst",
    "MMPDepthFirst",
    "Reweighted",
    "Shortlist",
    "StOMP",
    "SubspacePursuit",
    "Swap",
    "Viterbi",
]

publish(globals())
