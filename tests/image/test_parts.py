"""Each step against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d

from sparsegreedy.image import _biharmonic, _kriging, _probes, _wiener
from sparsegreedy.image._channels import Channels
from sparsegreedy.image._clipping import Clipping, variance_left
from sparsegreedy.image._colours import sample_patches
from sparsegreedy.image._noise import find_noise
from sparsegreedy.image._patches import PatchGrid
from sparsegreedy.image._smooth import fill_smoothly

from ..reference import random_matrix

plane, whole = random_matrix((20, 23)), np.s_[0:20, 0:23]


def random_noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def estimate(pixels):
    """The sigmas before clipping, and the correlations."""
    channels = Channels.measure(pixels, None, 1e50)
    patches = sample_patches(pixels, 10_000, np.random.default_rng(0))
    noise = find_noise(patches, channels, pixels.shape, None)
    sigmas = np.array([clipping.sigma for clipping in noise.clipping]) * channels.unit.ravel()
    return sigmas, noise.correlation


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
    estimates, _ = _wiener.mix(Y.copy(), X.copy())
    for guide, data, estimate in zip(X - X.mean(axis=1, keepdims=True), Y, estimates, strict=True):
        gram = guide @ guide.T
        mixer = gram @ np.linalg.inv(gram + _wiener._RIDGE * 96 * np.eye(96))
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
    found, _ = estimate(np.pad(image + rng.normal(scale=sigma, size=image.shape), 12)[None])
    assert found == pytest.approx(sigma, rel=0.07)


@pytest.mark.parametrize("level", [10, 30, 128, 240])
def test_sigma_is_estimated_despite_clipping(level):
    image = np.clip(level + 40 * random_noise(1, 96, 96), 0, 255).round()
    assert estimate(image)[0] == pytest.approx(40, rel=0.08)


@pytest.mark.parametrize("name", ["fine stripes", "chequers"])
def test_a_regular_pattern_is_not_noise_and_does_not_hide_it(name):
    y, x = np.indices((96, 96))
    pattern = np.sin(2.3 * y + 2.1 * x) if name == "fine stripes" else (y // 4 + x // 4) % 2
    assert estimate(80 * pattern + 3 * random_noise(1, 96, 96))[0] == pytest.approx(3, rel=0.1)


def test_the_covariance_of_the_channels_noise_is_estimated():
    mixer = np.array([[10, 0, 0], [600, 800, 0], [0, -0.03, 0.04]])
    sigmas, correlation = estimate(np.tensordot(mixer, random_noise(3, 128, 128), 1))
    assert_allclose(sigmas, [10, 1000, 0.05], rtol=0.06)
    assert_allclose(correlation, [[1, 0.6, 0], [0.6, 1, -0.48], [0, -0.48, 1]], atol=0.06)


def test_chance_is_not_taken_for_correlation_among_many_channels():
    assert_allclose(estimate(random_noise(60, 32, 32))[1], np.eye(60), atol=1e-12)


@pytest.mark.parametrize("truth", [0, 0.3, 1.5, 2.8])
def test_clipping_changes_the_mean_and_variance_as_in_a_simulation(truth):
    values = np.clip(truth + random_noise(400_000), 0, 3)
    mean, shares = values.mean(keepdims=True), (np.mean(values == 0), np.mean(values == 3))
    assert mean + Clipping(0, 3, 1).correction(mean) == pytest.approx(truth, abs=0.01)
    assert variance_left(*shares) == pytest.approx(values.var(), rel=0.01)


@pytest.mark.parametrize(
    "where", [np.s_[::3, ::2], np.s_[90:98], np.s_[60:120, 70:130], np.s_[:30]]
)
def test_the_spline_is_scikit_images_across_tiles(where):
    peer = pytest.importorskip("skimage.restoration")
    y, x = np.indices((180, 190))
    image, missing = np.sin(y / 19) * np.cos(x / 23), np.zeros((180, 190), bool)
    image[-1, -1], image[-1, 0], missing[where] = 9, -9, True  # so that the peer does not clip
    planes = fill_smoothly(image.astype("f"), missing)[None]
    _biharmonic.interpolate(planes, missing, 0.0)
    assert_allclose(planes[0], peer.inpaint_biharmonic(image, missing), atol=0.01)


def test_probes_overrule_the_prior_only_when_they_are_clear():
    prior, changes = _probes.Prior((0.7, 0.25), 0.2), list(random_noise(12, 30, 2))
    clear = _probes.fit_weights([c @ [0.1, 0.9] for c in changes], changes, prior)
    assert_allclose(clear, [0.1, 0.9], atol=1e-6)
    unclear = _probes.fit_weights(list(30 * random_matrix((12, 30), 1)), changes, prior)
    assert_allclose(unclear, prior.weights, atol=0.05)
