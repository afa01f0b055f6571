import jax
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import jaxbeam as jb


@pytest.mark.parametrize(("frame", "hop"), [(64, 16), (50, 20), (64, 50), (64, 64), (2, 1)])
@pytest.mark.parametrize("samples", [1, 333])
def test_the_inverse_is_exact(rng, frame, hop, samples):
    audio = 3 + rng.normal(size=(samples, 2))
    spectra = jb.stft(audio, frame=frame, hop=hop)
    assert spectra.shape == (2, frame // 2 + 1, (samples + frame - 1) // hop)
    assert_allclose(jb.istft(spectra, samples, hop=hop), audio, atol=1e-12)


def test_both_ways_are_scipys(rng):
    window = np.sin(np.pi * (np.arange(64) + 0.5) / 64) ** 2
    theirs = scipy.signal.ShortTimeFFT(window / np.linalg.norm(window), 16, 1, phase_shift=None)
    audio = rng.normal(size=(320, 2))
    spectra = jb.stft(audio, frame=64, hop=16)
    assert_allclose(spectra, theirs.stft(audio.T), atol=1e-12)
    masked = np.asarray(spectra) * rng.random(spectra.shape)
    assert_allclose(jb.istft(masked, 320, hop=16), theirs.istft(masked, k1=320).T, atol=1e-12)


def test_a_covariance_from_real_delays_lets_mvdr_null_their_source(rng):
    mics, sound = jb.Microphones([[0, 0, 0], [2 * 343 / 8000, 0, 0]]), rng.normal(size=8002)
    spectra = jb.stft(np.c_[sound[:-2], sound[2:]], frame=256, hop=64)  # from +x
    k, matrices = jb.wavenumber(np.fft.rfftfreq(256, 1 / 8000)), jb.covariance(spectra)
    assert_allclose(matrices[:, 1, 0] / matrices[:, 0, 0], np.exp(-2j * k * 343 / 8000), atol=0.02)
    left = jb.apply_weights(spectra, jb.mvdr_weights(matrices, mics, [[0, 1, 0]], k))
    assert np.mean(abs(left[0, 20:100]) ** 2) < 1e-2


def test_masks_of_any_size_weigh_the_frames(rng):
    spectra, masks = rng.normal(size=(3, 4, 9, 2)) @ [1, 1j], rng.random((2, 4, 9))
    masks[1, 2] = 0
    sums = np.einsum("jft,nft,mft->jfnm", masks, spectra.conj(), spectra)
    expected = sums / np.maximum(masks.sum(-1), 1e-9)[..., None, None]
    assert_allclose(jb.covariance(spectra, 1e-20 * masks), expected, atol=1e-12)
    assert_allclose(jb.covariance(spectra, np.arange(9) < 5), jb.covariance(spectra[..., :5]))
    slope = jax.grad(lambda mask: jb.covariance(spectra, mask).real.sum())(1e-25 * masks)
    assert np.isfinite(slope).all()


SPECTRA = np.ones((2, 33, 10), complex)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.stft(np.ones(99), frame=8, hop=2), r"audio\[:, None\]"),
        (lambda: jb.stft(np.ones((2, 8000)), frame=8, hop=2), "transpose"),
        (lambda: jb.stft(np.ones((99, 1)), frame=9, hop=2), "frame must be even"),
        (lambda: jb.stft(np.ones((99, 1)), frame=8, hop=9), "hop no longer"),
        (lambda: jb.stft(np.full((99, 1), np.nan), frame=8, hop=2), "NaN"),
        (lambda: jb.istft(SPECTRA, 100, hop=32), "the length and the hop that stft had"),
        (lambda: jb.istft(SPECTRA.real, 100, hop=16), "must be complex"),
        (lambda: jb.covariance(SPECTRA, np.ones((10, 33))), "transpose it if time comes first"),
        (lambda: jb.covariance(SPECTRA, -np.ones(10)), "mask must not be negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
