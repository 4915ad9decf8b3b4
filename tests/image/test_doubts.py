"""Where an image leaves doubt, a warning names the argument that settles it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data

from sparsegreedy.image import denoise, inpaint

NOISE = np.random.default_rng(0).normal(size=(128, 128))
SMOOTH = 100 + 50 * np.sin(np.add.outer(np.arange(128) / 9, np.arange(128) / 13))


def test_texture_that_is_nearly_white_draws_a_warning():
    with pytest.warns(UserWarning, match="no part of the image is flat.*give sigma") as caught:
        denoise(data.gravel()[::4, ::4] + NOISE, n_components=16, random_state=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_small_flat_place_shows_the_noise_beside_white_texture():
    clean = SMOOTH + 20 * np.random.default_rng(1).normal(size=SMOOTH.shape)
    clean[:22, :22] = 100
    error = denoise(clean + 3 * NOISE, n_components=16, random_state=0) - clean
    assert 20 * np.log10(error.std() / 3) < 0.5


def test_a_sigma_that_cannot_be_meant_draws_a_warning():
    noisy = (SMOOTH + 20 * NOISE)[:48, :48]
    with pytest.warns(UserWarning, match="sigma is larger than the image's whole range"):
        denoise(noisy / 255, 20)
    with pytest.warns(UserWarning, match="channel 1 has noise of another level; give one sigma"):
        denoise(np.dstack([noisy, 10 * noisy.T]), 20, channel_axis=-1)


def test_one_sigma_leaves_a_clean_photograph_beside_noisy_channels():
    image = np.dstack([SMOOTH + 20 * NOISE, data.camera()[100:228, 180:308]])
    assert_array_equal(denoise(image, 20, channel_axis=-1)[..., 1], image[..., 1])


def test_masked_pixels_are_filled_if_the_mask_has_them():
    mask, image = NOISE[:32, :32] > 1, SMOOTH[:32, :32]
    found = inpaint(np.ma.masked_array(image, mask), mask, random_state=0)
    assert_array_equal(found, inpaint(image, mask, random_state=0))
    with pytest.raises(ValueError, match="masked entries outside the mask"):
        inpaint(np.ma.masked_array(image, mask), ~mask)
