"""Channels that differ, wide ranges, textures, clipping, and gaps that are not scattered."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.datasets import load_sample_image

from sparsegreedy import image as restoration

Y, X = np.indices((64, 64))
RADIUS = np.hypot(Y - 32, X - 32)
WAVES = 100 + 50 * np.sin(Y / 9) * np.cos(X / 13)
PHOTO = load_sample_image("flower.jpg")[130:194, 200:264].astype(float)
GREY = PHOTO.mean(axis=2)
NOISE = np.random.default_rng(0).normal(size=(64, 64, 4))
MASK = (np.random.default_rng(1).random((64, 64)) < 0.3) | (abs(X - 45) < 4)
FAR = np.s_[30:, 30:]


def denoise(image, sigma=None):
    axis = -1 if image.ndim == 3 else None
    return restoration.denoise(image, sigma, channel_axis=axis, n_components=32, random_state=0)


def inpaint(image, mask=MASK):
    axis = -1 if image.ndim == 3 else None
    return restoration.inpaint(image, mask, channel_axis=axis, random_state=0)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors, dtype=float)))


def to_bytes(image):
    return np.clip(image, 0, 255).round().astype(np.uint8)


@pytest.mark.parametrize("sigma", [None, 20])
@pytest.mark.parametrize("shared", [1, 0.95, 0.5])
def test_grey_saved_as_colour_is_denoised_as_well_as_grey(shared, sigma):
    noise = 20 * (shared**0.5 * NOISE[..., :1] + (1 - shared) ** 0.5 * NOISE[..., 1:])
    alone = rms(denoise(WAVES + noise[..., 0], sigma) - WAVES)
    assert rms(denoise(WAVES[..., None] + noise, sigma) - WAVES[..., None]) < 1.05 * alone


@pytest.mark.parametrize("sigma", [None, 20])
@pytest.mark.parametrize(
    "alpha",
    [
        255.0 * (RADIUS < 20),
        ndimage.gaussian_filter(255.0 * (RADIUS < 14), 2),
        255.0 * (NOISE[..., 3] > 0),
        3.7 * X,
    ],
    ids=["cut-out", "feathered", "speckled", "ramp"],
)
def test_a_clean_channel_comes_back_unchanged(alpha, sigma):
    image = to_bytes(np.dstack([WAVES[..., None] + 20 * NOISE[..., :3], alpha]))
    result = denoise(image, sigma)
    assert_array_equal(result[..., 3], image[..., 3])
    assert rms(result[..., :3] - WAVES[..., None]) < 4


def test_one_sigma_applies_to_all_channels_if_none_has_that_much_noise():
    image = WAVES[..., None] + NOISE[..., :3] * [0.5, 1, 2]
    assert (np.abs(denoise(image, 20) - image).mean(axis=(0, 1)) > 0.2).all()


@pytest.mark.filterwarnings("ignore:no part of the image is flat")  # true of so small a crop
@pytest.mark.parametrize("given", [False, True])
def test_each_channel_has_its_own_noise(given):
    sigmas = [5, 40, 15, 0]
    image = np.dstack([PHOTO, 255.0 * (RADIUS < 20)]) + NOISE * sigmas
    result = denoise(image, sigmas if given else None)
    assert_array_equal(result[..., 3], image[..., 3])
    for i in range(3):
        alone = denoise(image[..., i], sigmas[i] if given else None)
        assert rms(result[..., i] - PHOTO[..., i]) < 1.03 * rms(alone - PHOTO[..., i])


@pytest.mark.parametrize("restore", [denoise, inpaint])
def test_rescaling_a_channel_rescales_that_channel_of_the_result(restore):
    image, scales = PHOTO + 10 * NOISE[..., :3], np.array([1, 1024, 2.0**-40])
    assert_allclose(restore(image * scales) / scales, restore(image), rtol=1e-12)


@pytest.mark.parametrize("restore", [denoise, inpaint])
def test_a_depth_channel_does_not_mislead_the_colours(restore):
    depth = 2000 + 10 * X + 800 * (RADIUS < 17) + 5 * NOISE[..., 3]
    image = PHOTO + 15 * NOISE[..., :3] * (restore is denoise)
    beside = restore(np.dstack([image, depth]))[..., :3]
    assert rms(beside - PHOTO) < 1.03 * rms(restore(image) - PHOTO)


@pytest.mark.parametrize("sigma", [None, 2])
@pytest.mark.parametrize(
    "truth",
    [
        1000 + 1e6 * np.exp(-(RADIUS**2) / 18),
        1e12 * np.exp(-(RADIUS**2) / 4),
        WAVES + 1e12,
        WAVES + 1e9 * (X > 30),
    ],
    ids=["peak", "star", "offset", "step"],
)
def test_a_wide_range_does_not_swamp_the_noise(truth, sigma):
    errors = denoise(truth + 2 * NOISE[..., 0], sigma) - truth
    assert rms(errors) < 1
    assert np.abs(errors).max() < 10


@pytest.mark.parametrize("restore", [denoise, inpaint])
@pytest.mark.parametrize(
    ("value", "where"),
    [
        (np.finfo("f4").min, np.s_[2, 3]),
        (np.finfo("f4").min, np.s_[:4]),
        (np.finfo("f8").max, np.s_[:, :20]),
        (np.float32(-9999), np.s_[:4]),
        (np.int32(-(2**31)), np.s_[:4]),
        (np.float32(1e5), np.s_[2:20:8, 3:20:8]),
    ],
)
def test_no_data_values_and_hot_pixels_leave_distant_pixels_alone(restore, value, where):
    image = (GREY + 10 * NOISE[..., 0] * (restore is denoise)).astype(value.dtype)
    expected = rms(restore(image)[FAR] - GREY[FAR])
    image[where] = value
    result = restore(image)
    assert rms(result[FAR] - GREY[FAR]) < 1.1 * expected
    assert_allclose(result[where][~MASK[where]], value, rtol=2e-3)


@pytest.mark.parametrize("restore", [denoise, inpaint])
def test_no_data_in_one_channel_leaves_the_others_alone(restore):
    image = PHOTO + 10 * NOISE[..., :3] * (restore is denoise)
    expected = rms((restore(image) - PHOTO)[..., 1:])
    image[:4, :, 0], image[9, 9, 0] = np.finfo(float).min, np.finfo(float).max
    assert rms((restore(image) - PHOTO)[..., 1:]) < 1.1 * expected


@pytest.mark.parametrize("sigma", [1, 3, 10])
@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
@pytest.mark.parametrize("side", [96, pytest.param(512, marks=pytest.mark.slow)])
def test_texture_is_not_taken_for_noise(side, name, sigma):
    truth = getattr(pytest.importorskip("skimage.data"), name)()[:side, :side]
    noise = np.random.default_rng(2).normal(scale=sigma, size=truth.shape)
    gain = 20 * np.log10(rms(noise) / rms(denoise(truth + noise) - truth))
    assert gain > (0.5 if sigma == 10 else -0.5)


@pytest.mark.parametrize("sigma", [None, 40])
@pytest.mark.parametrize("truth", [0.15 * WAVES, 255 - 0.15 * WAVES], ids=["dark", "bright"])
def test_clipped_noise_leaves_no_bias(truth, sigma):
    image = to_bytes(truth + 40 * NOISE[..., 0])
    errors = denoise(image, sigma) - truth
    assert abs(np.mean(image - truth)) > 8
    assert abs(errors.mean()) < 2.5
    assert rms(errors) < 6


def test_zeros_among_photon_counts_are_not_taken_for_clipping():
    counts = np.random.default_rng(0).poisson(WAVES / 80).astype(float)
    assert denoise(counts).mean() == pytest.approx(counts.mean(), rel=0.02)


def gaps(kind, width, shape):
    y, x = np.indices(shape[:2])
    if kind == "scratches":
        return ((x + y // 5 + 20) % 64 < width) | (abs(y - x // 3 - 30) < width / 2)
    return ((x + 40) % 64 < width) & ((y + 40) % 64 < width)


def gain_over_biharmonic(image, mask):
    peer = pytest.importorskip("skimage.restoration")
    smooth = peer.inpaint_biharmonic(image, mask, channel_axis=-1 if image.ndim == 3 else None)
    return 20 * np.log10(rms((smooth - image)[mask]) / rms((inpaint(image, mask) - image)[mask]))


@pytest.mark.parametrize(
    ("kind", "width"), [("scratches", 3), ("scratches", 8), ("scratches", 16), ("blocks", 24)]
)
@pytest.mark.parametrize("side", [112, pytest.param(256, marks=pytest.mark.slow)])
def test_wide_gaps_are_filled_better_than_by_a_biharmonic_spline(side, kind, width):
    data = pytest.importorskip("skimage.data")
    photos = (photo[40:, 150:][:side, :side] for photo in (data.camera(), data.astronaut()))
    gains = [gain_over_biharmonic(1.0 * photo, gaps(kind, width, photo.shape)) for photo in photos]
    assert min(gains) > 0


@pytest.mark.parametrize("width", [1, 5, 12])
def test_a_smooth_image_is_filled_as_well_as_by_a_biharmonic_spline(width):
    assert gain_over_biharmonic(WAVES, gaps("scratches", width, WAVES.shape)) > -0.5
