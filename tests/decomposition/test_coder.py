import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import SparseCoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy.decomposition import GreedyCoder

from ..reference import random_matrix, unit

atoms, X = unit(random_matrix((30, 70))).T, random_matrix((40, 30), 1)


# The checks vary the number of features, which no fixed dictionary can follow.
@parametrize_with_checks([GreedyCoder(None), GreedyCoder(None, sparse_output=True, solver="aols")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("size", [None, 7])
def test_equals_sparse_coder_without_a_fit(size):
    expected = SparseCoder(atoms, transform_n_nonzero_coefs=size).transform(X)
    coder = GreedyCoder(atoms, n_nonzero_coefs=size, solver="omp")
    assert_allclose(coder.transform(X), expected, atol=1e-12)
    assert len(coder.get_feature_names_out()) == 70


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_sparse_codes_meet_the_tolerance_when_inverted(form):
    coder = GreedyCoder(form(3 * atoms), atol=2.0, sparse_output=True)
    codes = coder.fit_transform(form(X))
    assert codes.format == "csr"
    errors = np.linalg.norm(coder.inverse_transform(codes) - X, axis=1)
    assert ((errors > 1) & (errors <= 2)).all()


def test_any_solver_codes_in_the_samples_precision(solver):
    codes = GreedyCoder(atoms, solver=solver).transform((2 * atoms[:3]).astype(np.float32))
    assert codes.dtype == np.float32
    assert_allclose(codes, 2 * np.eye(3, 70), atol=1e-5)


def test_mismatched_shapes_are_named():
    with pytest.raises(ValueError, match="dictionary must have an atom a row"):
        GreedyCoder(atoms.T).fit(X)
    with pytest.raises(ValueError, match="there are 70 atoms"):
        GreedyCoder(atoms).inverse_transform(X)
