"""The kernel that sums a tall regression's products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsegreedy._kernels import Engine

from ..reference import random_matrix


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (63, 5), (64, 6), (200, 15), (129, 70)])
def test_the_weighted_gram_matrix(dtype, shape, simd):
    X, targets = random_matrix(shape).astype(dtype), random_matrix((shape[0], 2), 1)
    shift, roots = random_matrix(shape[1], 2), random_matrix(shape[0], 3)
    Z = np.c_[roots[:, None] * (X - shift), targets]
    for form in X, np.asfortranarray(X), X.repeat(2, axis=1)[:, ::2], X[::-1].copy()[::-1]:
        assert_allclose(Engine.weighted_gram(form, shift, roots, targets), Z.T @ Z, atol=1e-11)
    with pytest.raises(ValueError, match="do not match"):
        Engine.weighted_gram(X, shift, np.r_[roots, 1], targets)
