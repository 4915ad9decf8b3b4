import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_sample_image

from sparsegreedy.image import denoise, inpaint

PHOTO = load_sample_image("china.jpg")[100:164, 150:230]
GREY = PHOTO.mean(axis=2)
FEW = {"n_components": 16, "random_state": 0}


def psnr(image, truth):
    return 10 * np.log10(255**2 / np.mean((image - truth.astype(float)) ** 2))


def noisy(image, sigma=25):
    return image + np.random.default_rng(0).normal(scale=sigma, size=image.shape)


def half(shape):
    return np.random.default_rng(1).random(shape[:2]) < 0.5


def stripes(height, width):
    return 128 + 80 * np.sin(np.add.outer(np.arange(height) / 4, np.arange(width) / 2))


@pytest.fixture(params=["denoise", "inpaint"])
def restore(request):
    def call(image, mask=None, **options):
        if request.param == "denoise":
            return denoise(image, **{**FEW, **options})
        return inpaint(image, half(np.shape(image)) if mask is None else mask, **{**FEW, **options})

    return call


@pytest.mark.parametrize(("image", "axis", "gain"), [(GREY, None, 0.5), (PHOTO, -1, 1.5)])
def test_beats_scikit_image(image, axis, gain):
    peer = pytest.importorskip("skimage.restoration")
    options, mask = {"channel_axis": axis, "random_state": 0}, half(image.shape)
    means = peer.denoise_nl_means(noisy(image), 5, 6, h=20, sigma=25, channel_axis=axis)
    assert psnr(denoise(noisy(image), **options), image) > psnr(means, image) + gain
    smooth = peer.inpaint_biharmonic(image.astype(float), mask, channel_axis=axis)
    assert psnr(inpaint(image, mask, **options), image) > psnr(smooth, image) + 1.5


@pytest.mark.slow
def test_reaches_the_published_figures(load):
    house = load("images")["house"]
    assert psnr(denoise(noisy(house), 25, random_state=0), house) > 32.8  # K-SVD: 32.3
    assert psnr(inpaint(house, half(house.shape), random_state=0), house) > 39


@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((8, 20), "B"), ((5, 5), "H"), ((37, 50, 3), "B"), ((1, 30), "f"), ((9, 9, 1), ">f8")],
)
def test_keeps_shape_dtype_and_range(restore, shape, dtype):
    image = np.clip(noisy(np.zeros(shape), 9) + 255 * (np.indices(shape)[1] > 3), 0, 255)
    image = image.astype(dtype)
    image.flags.writeable = False
    result = restore(image, channel_axis=-1 if len(shape) == 3 else None)
    assert (result.shape, result.dtype) == (shape, image.dtype)
    assert image.min() <= result.min() <= result.max() <= image.max()
    assert result[:, 0].max() < 128  # nothing wraps around, in value or in place
    assert result[:, -1].min() > 128


@pytest.mark.parametrize("value", [np.uint8(255), np.float32(0), 0.3, 2**63 - 2**20, True])
def test_a_constant_image_stays(restore, value):
    image = np.full((12, 30), value)
    assert_array_equal(restore(image), image, strict=True)
    assert_array_equal(denoise(image, 0.1), image, strict=True)


@pytest.mark.parametrize("scale", [2.0**-8, 2.0**900, 2.0**-900])
def test_units_do_not_matter(restore, scale):
    image = noisy(GREY[:30, :30])
    assert_allclose(restore(image * scale) / scale, restore(image), rtol=1e-12)


def test_channels_may_lie_on_any_axis_and_include_a_constant_one(restore):
    image = np.dstack([noisy(PHOTO[:24, :30]), np.full((24, 30), 255)])
    expected = restore(image, channel_axis=2)
    moved = restore(np.moveaxis(image, 2, 0), half(image.shape), channel_axis=0)
    assert_array_equal(np.moveaxis(moved, 0, 2), expected)
    assert (expected[..., 3] == 255).all()


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_workers_do_not_change_the_result(restore, backend, capsys):
    image, mask = noisy(stripes(24, 360), 5), half((24, 360))
    mask[8:18, 60:130] = True
    with joblib.parallel_config(backend=backend):
        result = restore(image, mask, n_jobs=2, progress=True)
    assert_array_equal(result, restore(image, mask, n_jobs=1))
    assert "100%" in capsys.readouterr().err
    errors = np.abs(result - stripes(24, 360)).mean(axis=0)
    assert errors[140:].max() < 8  # no seam between the tiles


@pytest.mark.slow
def test_memory_grows_far_less_than_the_patches(restore):
    peaks = []
    for height in 176, 5 * 176:
        image = noisy(stripes(height, 352), 5)
        tracemalloc.start()
        restore(image, n_jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 4 * 176 * 352 * 64 * 4 / 1.5


@pytest.mark.parametrize("sigma", [0, 1e-9, 0.01])
def test_little_noise_changes_little(sigma):
    assert np.abs(denoise(GREY[:30, :30], sigma, **FEW) - GREY[:30, :30]).max() <= 8 * sigma


def test_missing_pixels_are_never_read_and_known_ones_never_written():
    image, mask = GREY[:30, :40] + np.pi, half((30, 40))
    expected = inpaint(image, mask, **FEW)
    assert_array_equal(expected[~mask], image[~mask])
    for value in np.nan, 1e300:
        assert_array_equal(inpaint(np.where(mask, value, image), 255 * mask, **FEW), expected)
    assert_array_equal(inpaint(image, np.zeros_like(mask)), image)


@pytest.mark.parametrize("image", [stripes(80, 80), np.add.outer(np.arange(80.0), np.arange(80))])
def test_a_hole_continues_what_surrounds_it(image):
    mask = np.zeros((80, 80), bool)
    mask[28:52, 28:52] = True
    errors = (inpaint(image, mask, random_state=0) - image)[mask]
    assert np.std(errors) < np.std(image[mask]) / 5


def test_a_hot_pixel_does_not_spoil_the_rest():
    image, mask = GREY.copy(), half(GREY.shape)
    image[0, 0], mask[0, 0] = 1e5, False
    plain, hot = (inpaint(x, mask, **FEW)[20:, 20:] for x in (GREY, image))
    assert psnr(hot, GREY[20:, 20:]) > psnr(plain, GREY[20:, 20:]) - 0.5


def test_one_known_pixel_fills_the_image():
    mask = np.arange(40 * 50).reshape(40, 50) != 77
    assert (inpaint(np.where(mask, np.nan, 7.0), mask) == 7).all()


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (PHOTO, {}, "for a colour image set channel_axis"),
        (GREY, {"channel_axis": -1}, "for a grey image leave channel_axis"),
        (PHOTO, {"channel_axis": 3}, "channel_axis must be at most 2"),
        (GREY * np.nan, {}, "image contains NaN"),
        (GREY * 1j, {}, "image must be real"),
        (GREY[:0], {}, "image is empty"),
        (GREY, {"patch_size": 1}, "patch_size must be at least 4"),
        (GREY, {"solver": "none"}, "ols"),
    ],
)
def test_bad_input_is_named(restore, image, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        restore(image, **options)


def test_bad_masks_and_sigmas_are_named():
    with pytest.raises(ValueError, match=r"mask must have .* \(64, 80\), not the shape \(80, 64\)"):
        inpaint(GREY, half(GREY.shape).T)
    with pytest.raises(ValueError, match="mask covers the whole image"):
        inpaint(GREY, np.ones(GREY.shape))
    with pytest.raises(ValueError, match="image contains NaN outside the mask"):
        inpaint(np.where(half(GREY.shape), np.nan, GREY), ~half(GREY.shape))
    with pytest.raises(ValueError, match="sigma must be in"):
        denoise(GREY, -1)
    with pytest.raises(ValueError, match="sigma must be in"):
        denoise(PHOTO, [1, np.nan, 1], channel_axis=-1)
    with pytest.raises(ValueError, match=r"one for each of the 3 channels, not of shape \(2,\)"):
        denoise(PHOTO, [1, 2], channel_axis=-1)
