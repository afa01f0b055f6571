import numpy as np
import pytest
from scipy.signal import windows

from jaxbeam.audio.bins import loudest_bins, slice_edges
from jaxbeam.audio.stft import Framing


def test_slices_share_out_the_weights():
    np.testing.assert_array_equal(slice_edges(np.r_[[3] * 4, [1] * 12], 4), [0, 2, 4, 10, 16])


def test_a_tone_gets_the_bins_on_both_its_sides():
    power = 1 / (1 + (np.arange(100) - 40.0) ** 4)
    np.testing.assert_array_equal(loudest_bins(power, slice_edges(power**0.5, 5)), range(38, 43))


def test_no_slice_is_empty_and_no_bin_left_out(rng):
    for size, count, power in rng.integers(1, 40, (300, 3)):
        edges = slice_edges(rng.random(size).round(1) ** power, count)
        assert (edges[0], edges[-1], len(edges) - 1) == (0, size, min(size, count))
        assert np.diff(edges).min() > 0


@pytest.mark.parametrize(
    ("taper", "window"), [(1, windows.cosine(256)), (2, windows.hann(256, False))]
)
def test_leakage_bounds_that_of_scipys_window_closely(taper, window):
    tones = np.exp(2j * np.pi * np.outer(np.arange(256) / 256, np.linspace(39.5, 40.5, 21)))
    power, bins = abs(np.fft.fft(window[:, None] * tones, axis=0)[:129]) ** 2, np.arange(44, 60)
    bound = Framing(256, 2, taper).leakage(power * (np.arange(129) == 40)[:, None], bins)
    worst = (power[bins] / bound).max(axis=1)
    assert worst.min() > 0.1 and worst.max() < 1
