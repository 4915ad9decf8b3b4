"""Each step against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d

from sparsegreedy.image import _kriging, _wiener
from sparsegreedy.image._noise import estimate_sigma
from sparsegreedy.image._patches import PatchGrid
from sparsegreedy.image._planes import ColourSpace

from ..reference import random_matrix

plane, whole = random_matrix((20, 23)), np.s_[0:20, 0:23]


def test_patches_are_taken_and_averaged_as_by_scikit_learn():
    grid = PatchGrid(plane.shape, 5)
    patches, pixels = grid.covering(whole, 1).ravel(), extract_patches_2d(plane, (5, 5))
    assert_array_equal(grid.take(plane, patches), pixels.reshape(-1, 25))
    values = random_matrix((len(patches), 25), 1)
    expected = reconstruct_from_patches_2d(values.reshape(-1, 5, 5), plane.shape)
    assert_allclose(grid.add_up(patches, values) / grid.coverage(patches), expected)


def test_matches_are_the_nearest_other_patches():
    grid = PatchGrid(plane.shape, 5)
    pixels = grid.take(plane)
    for leaders, groups in grid.match(pixels, grid.covering(whole, 4), 6, radius=30):
        for leader, members in zip(leaders, groups, strict=True):
            distances = np.linalg.norm(pixels - pixels[leader], axis=1)
            assert set(members) == set(np.argsort(distances)[1:7])


def test_a_group_is_mixed_by_ridge_regression_on_its_guide():
    X, Y = random_matrix((2, 96, 64)), random_matrix((2, 96, 64), 1)
    estimates, _ = _wiener.mix(Y.copy(), X.copy(), 0.5)
    for guide, data, estimate in zip(X - X.mean(axis=1, keepdims=True), Y, estimates, strict=True):
        gram = guide @ guide.T
        mixer = gram @ np.linalg.inv(gram + _wiener._RIDGE * 96 * 0.5**2 * np.eye(96))
        assert_allclose(estimate, data.mean(axis=0) + mixer @ data, atol=1e-3)


def test_kriging_is_the_conditional_mean():
    Y, X = random_matrix((3, 9, 2)), random_matrix((3, 9, 20), 1)
    observed, covariances = random_matrix((3, 9), 2) > [[0], [-1], [9]], X @ X.transpose(0, 2, 1)
    predictions = _kriging.predict(Y, observed, covariances, np.full(3, 0.1))
    for y, o, C, prediction in zip(Y, observed, covariances, predictions, strict=True):
        gain = C[:, o] @ np.linalg.inv(C[o][:, o] + 0.1 * np.eye(o.sum()))
        assert_allclose(prediction, y.mean(axis=0) + gain @ (y - y.mean(axis=0))[o])


@pytest.mark.parametrize("sigma", [5, 15, 40])
@pytest.mark.parametrize("name", ["china.jpg", "flower.jpg"])
def test_sigma_is_estimated_despite_a_black_border(name, sigma):
    rng, image = np.random.default_rng(0), load_sample_image(name)[::2, ::2].mean(axis=2)
    space = ColourSpace(np.pad(image + rng.normal(scale=sigma, size=image.shape), 12)[..., None])
    assert estimate_sigma(space, rng) * space.unit == pytest.approx(sigma, rel=0.07)
