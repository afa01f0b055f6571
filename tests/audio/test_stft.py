import numpy as np
import pytest
import scipy.signal

from jaxbeam.audio import stft as module
from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.stft import Framing, istft_blocks, stft_batches

FRAMINGS = [Framing(64), Framing(64, 4), Framing(64, 4, 2), Framing(64, 2, 2)]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(module, "_SAMPLES_PER_BATCH", 1)


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("samples", [1, 63, 512, 2001])
def test_the_inverse_gives_the_audio_less_its_offsets(rng, framing, samples):
    audio = rng.normal(size=(samples, 3))
    back = np.concatenate(list(istft_blocks(stft_batches(audio, 3, framing), framing, samples)))
    assert back.shape == audio.shape
    np.testing.assert_allclose(back - back[0], audio - audio[0], atol=1e-12)


def test_the_covariance_is_scipys_cross_spectrum_in_the_other_time_sign(rng):
    audio = np.tile(rng.normal(size=(512, 2)), (5, 1))
    framing, bins = Framing(64, 2, 2), np.arange(2, 32)
    found = measure_csm(audio + np.array([3, -1]), 2, framing, bins)
    channels = (audio - audio.mean(axis=0)).T
    _, density = scipy.signal.csd(channels[:, None], channels, window=framing.window, detrend=False)
    np.testing.assert_allclose(found.matrices, density.transpose(2, 0, 1)[bins] / 2, atol=1e-12)


@pytest.mark.parametrize("framing", FRAMINGS)
def test_a_tone_has_its_mean_square_and_its_frequency(framing):
    tone = np.sin(2 * np.pi * 10.3 / 64 * np.arange(6400))[:, None]
    found = measure_csm(tone, 1, framing, np.array([10, 11]))
    assert found.power.sum() * framing.bin_power == pytest.approx(0.5, rel=1e-3)
    np.testing.assert_allclose(found.offsets, [0.3, -0.7], atol=1e-3)
