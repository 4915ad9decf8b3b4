"""scikit-learn's OMP under its own names: change the import, and keep the script."""

# _functions    `orthogonal_mp` and `orthogonal_mp_gram`
# _regressors   the two estimators
# _gram_paths   a fast way to their cross-validation
# _coding       `sparse_encode` and `SparseCoder`
# _pursuit      scikit-learn's stopping rule and warning, over the engine
# _results      the engine's solutions as dense coefficients and paths
# _arguments    the checks on arrays

from .._runtime.names import publish
from ._coding import SparseCoder, sparse_encode
from ._functions import orthogonal_mp, orthogonal_mp_gram
from ._regressors import OrthogonalMatchingPursuit, OrthogonalMatchingPursuitCV

__all__ = [
    "OrthogonalMatchingPursuit",
    "OrthogonalMatchingPursuitCV",
    "SparseCoder",
    "orthogonal_mp",
    "orthogonal_mp_gram",
    "sparse_encode",
]

publish(globals())
