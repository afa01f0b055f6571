"""`wpe`, `wpd` and `cacgmm`: their formulas, what they do in a room, and their gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxbeam as jb
from tests.model.test_fitting import complex_normal
from tests.reference import error_db
from tests.separation.scenes import LOOKS, MICS, RATE, SAMPLES, in_room, sdr, voice

AUDIO = in_room(voice(0), voice(1))


def earlier(x, lags):
    """(F, N lags, T) from (N, F, T)."""
    shifted = [np.pad(x, ((0, 0), (0, 0), (lag, 0)))[..., : x.shape[-1]] for lag in lags]
    return np.concatenate(shifted).swapaxes(0, 1)


def test_wpe_leaves_the_residual_of_weighted_least_squares(rng):
    x, powers = complex_normal(rng, 2, 3, 60), 1e-7 * (0.1 + rng.random((3, 60)))
    found = jb.wpe(x, taps=3, delay=2, steps=1, powers=powers)
    for f, past in enumerate(earlier(x, (2, 3, 4))):
        roots = (powers[f, :, None] + 1e-6 * powers[f].mean()) ** -0.5
        filters = np.linalg.lstsq(roots * past.T, roots * x[:, f].T)[0]
        assert_allclose(found[:, f], x[:, f] - filters.T @ past, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_wpe_agrees_with_nara_wpe(rng, dtype):
    nara = pytest.importorskip("nara_wpe.wpe")
    with jax.enable_x64():
        audio = AUDIO + 0.01 * AUDIO.std() * rng.normal(size=AUDIO.shape)
        spectra = np.asarray(jb.stft(audio, frame=128, hop=32))
        ours = jb.wpe(spectra.astype(dtype), taps=8, delay=2, steps=3)
        theirs = nara.wpe_v8(spectra.swapaxes(0, 1), 8, 2, 3).swapaxes(0, 1)
        assert ours.dtype == dtype
        assert error_db(np.asarray(ours), theirs) < -30


def test_zeros_that_pad_a_batch_change_nothing(rng):
    x = complex_normal(rng, 2, 3, 60)
    padded = np.pad(x, ((0, 0), (0, 0), (0, 20)))
    assert_allclose(
        jb.wpe(padded, taps=3), np.dstack([jb.wpe(x, taps=3), 0 * x[..., :20]]), atol=1e-7
    )


def test_wpes_gradient_in_float32_is_that_in_float64_even_with_a_copied_channel(rng):
    def energy(x):
        dry = jb.wpe(jb.stft(x, frame=64, hop=16), taps=4, delay=2, steps=2)
        return jnp.sum(jb.istft(dry, len(x), hop=16) ** 2)

    audio = AUDIO[:8000, :4] + 0.01 * AUDIO.std() * rng.normal(size=(8000, 4))
    batch, slopes = np.array([audio, audio[:, [0, 0, 2, 3]]]), []
    for dtype in np.float32, np.float64:
        with jax.enable_x64(dtype is np.float64):
            slopes.append(np.asarray(jax.jit(jax.vmap(jax.grad(energy)))(batch.astype(dtype))))
    assert max(map(error_db, *slopes)) < -40


def test_wpd_is_mpdr_on_stacked_frames(rng):
    x, v = complex_normal(rng, 3, 2, 80), complex_normal(rng, 2, 3, 2)
    powers, stacked = 0.1 + rng.random((2, 2, 80)), earlier(x, (0, 2, 3)).conj()
    found = jb.wpd(x, v, powers, taps=2, delay=2)
    for b, f in np.ndindex(2, 2):
        weights = 1 / (powers[b, f] + 1e-3 * powers[b, f].mean())
        w = np.linalg.solve(weights * stacked[f] @ stacked[f].conj().T, np.pad(v[f, :, b], (0, 6)))
        assert error_db(found[b, f], w @ stacked[f].conj() / (v[f, :, b].conj() @ w[:3])) < -70


def chain(audio, steering, gate):
    """The first talker, from Souden's beam and from WPD."""
    spectra = jb.stft(audio, frame=256, hop=64)
    dry = jb.wpe(spectra, taps=4, delay=2, steps=2)
    mask = gate * jb.cacgmm(dry, steering)[0]
    signal, noise = jb.covariance(dry, jnp.stack([mask, 1 - mask]))
    beam = jb.apply_weights(dry, jb.souden_weights(signal, noise))
    powers = mask * jnp.mean(dry.real**2 + dry.imag**2, axis=0)
    joint = jb.wpd(spectra, jb.rtf(signal, noise), powers, taps=8, delay=2)
    return jb.istft(jnp.concatenate([beam, joint]), len(audio), hop=64)


STEERING = np.exp(
    -2j * np.pi * np.fft.rfftfreq(256, 1 / RATE)[:, None, None] * (MICS.positions @ LOOKS.T) / 343
)


def test_the_layers_chain_to_find_a_talker_in_a_room():
    before = sdr(voice(0), AUDIO[:, 0])
    beam, joint = np.asarray(jax.jit(chain)(AUDIO, STEERING, 1.0), float).T
    assert sdr(voice(0), beam) - before > 10
    assert sdr(voice(0), joint) - before > 10
    assert sdr(voice(1), joint) < -10


def test_who_speaks_when_is_enough_to_start_the_masks(rng):
    turns = np.arange(300) // 100 != np.array([[2], [0]])  # both speak in the middle
    talkers = complex_normal(rng, 2, 5, 300) * np.exp(1.5 * rng.normal(size=(2, 5, 300)))
    heard = np.einsum("nfj,jft->nft", complex_normal(rng, 4, 5, 2), talkers * turns[:, None])
    masks = jb.cacgmm(heard + 0.01 * complex_normal(rng, 4, 5, 300), masks=turns[:, None])
    assert_allclose(masks.sum(axis=0), 1)
    lead = np.log10(abs(talkers[0] / talkers[1]))[:, 100:200]
    assert np.mean(((masks[0, :, 100:200] > 0.5) == (lead > 0))[abs(lead) > 0.5]) > 0.95


@pytest.mark.slow
def test_float32_gradients_are_right_and_stay_finite_on_silence_copies_and_an_empty_mask():
    def energy(audio, gate):
        return jnp.sum(chain(audio, STEERING, gate) ** 2)

    audio = AUDIO + 3e-3 * np.random.default_rng(1).normal(size=(SAMPLES, 6))
    padded, copied = audio * (np.arange(len(audio)) < 8000)[:, None], audio[:, [0, 1, 2, 3, 4, 4]]
    batch = np.array([audio, 1e-9 * audio, 0 * audio, padded, copied, audio, audio], np.float32)
    with jax.enable_x64(False):
        slopes = jax.jit(jax.vmap(jax.grad(energy, (0, 1))))(batch, np.r_[[0.9] * 5, 0, 1])
    slopes, gates = map(np.asarray, slopes)
    assert np.isfinite(slopes).all() and np.isfinite(gates).all()
    assert error_db(1e9 * slopes[1], slopes[0]) < -30
    with jax.enable_x64():
        step, exact = 1e-9 * slopes[0] / slopes[0].std(), jax.jit(energy)
        change = (exact(audio + step, 0.9) - exact(audio - step, 0.9)) / 2
        assert_allclose(np.sum(slopes[0] * step), change, rtol=0.02)


X = np.ones((2, 3, 40), complex)


@pytest.mark.parametrize(
    "layer",
    [
        jb.wpe,
        lambda x: jb.wpd(x, X[..., :1].swapaxes(0, 1), 1.0),
        lambda x: jb.cacgmm(x, masks=X.real),
    ],
    ids=["wpe", "wpd", "cacgmm"],
)
def test_nan_reaches_the_caller(rng, layer):
    x = complex_normal(rng, 2, 3, 40)
    x[0, 1, 7] = np.nan
    assert np.isnan(jax.jit(layer)(x)[:, 1]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.wpe(X, delay=0), "delay must be a whole number of 1 or more"),
        (lambda: jb.wpe(X[None]), "vmap takes a batch"),
        (lambda: jb.wpe(X, powers=X.real), r"powers must have shape \(1, 3, 40\)"),
        (lambda: jb.wpd(X, np.ones((2, 3, 1)), 1.0), r"steering must have shape \(3, 2, B\)"),
        (lambda: jb.cacgmm(X), "something to tell its classes apart"),
        (lambda: jb.cacgmm(X, np.ones((3, 2, 2)), masks=X.real), r"shape \(3, 3, 40\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
