"""`separate` under JAX's transformations, and with the user's source model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxbeam as jb
from tests.reference import error_db
from tests.separation.scenes import LOOKS, MICS, RATE, in_room, sdr, voice

DRY = np.array([voice(0), voice(1)])
AUDIO = in_room(*DRY)


@pytest.mark.slow
def test_traced_it_gives_what_it_gives_directly(monkeypatch):
    monkeypatch.setattr("jaxbeam.separation.blocks._LONGEST", 256)  # two blocks
    batch = np.array([AUDIO, AUDIO * [1, 1, 1, 1.5, 1, 1]], np.float32)
    found = jax.jit(jax.vmap(lambda x: jb.separate(x, MICS, RATE, LOOKS)))(batch)
    for n, audio in enumerate(batch):
        direct = jb.separate(audio, MICS, RATE, LOOKS)
        assert error_db(found.audio[n], direct.audio) < -50
        assert_allclose(found.levels[n], direct.levels, atol=0.01)
        assert_allclose(found.directions[n], LOOKS, atol=1e-6)


@pytest.mark.slow
def test_float32_gradients_match_differences_and_stay_finite(rng):
    def error(audio, positions, looks):
        talkers = jb.separate(audio, jb.Microphones(positions), RATE // 2, looks).audio
        return jnp.sum((talkers - DRY.T[:6000]) ** 2)

    audio = AUDIO[:6000] + 1e-3 * rng.normal(size=(6000, 6))
    point, slopes_at = (audio, 2 * MICS.positions, LOOKS), jax.jit(jax.grad(error, range(3)))
    with jax.enable_x64(False):
        slopes = jax.device_get(slopes_at(*point))
        for odd in (
            0 * audio,
            audio * (np.arange(6000) < 3000)[:, None],
            audio[:, [0, 1, 2, 3, 4, 4]],
        ):
            assert all(np.isfinite(slope).all() for slope in slopes_at(odd, *point[1:]))
    exact = jax.jit(lambda *values: error(*values))
    for n, slope in enumerate(slopes):
        step = 1e-8 * slope.astype(float) / slope.std()
        up, down = (exact(*point[:n], point[n] + s, *point[n + 1 :]) for s in (step, -step))
        assert_allclose(np.sum(slope * step), (up - down) / 2, rtol=0.02)


@pytest.mark.slow
@pytest.mark.study
def test_a_source_model_sees_all_frequencies_and_can_be_trained():
    def talkers(exponent):
        def model(spectra):
            assert spectra.shape[:2] == (2, 129)
            return (spectra.real**2 + spectra.imag**2 + 1e-4) ** exponent

        return jb.separate(AUDIO.astype(np.float32), MICS, RATE, LOOKS, source_model=model).audio

    def error(exponent):
        return jnp.sum((found := talkers(exponent)) ** 2), found

    _, slope, found = jax.jvp(error, (np.float32(0.5),), (np.float32(1),), has_aux=True)
    up, down = talkers(0.52), talkers(0.48)
    assert_allclose(slope, (np.sum(up**2) - np.sum(down**2)) / 0.04, rtol=0.05)
    assert error_db(found, (up + down) / 2) < -40
    assert sdr(DRY[0], up[:, 0]) - sdr(DRY[0], AUDIO[:, 0]) > 15


def test_what_cannot_be_traced_or_is_no_model_is_named():
    with pytest.raises(ValueError, match=r"Finding talkers runs on the host.*Given directions"):
        jax.jit(lambda x: jb.separate(x, MICS, RATE))(AUDIO)
    with pytest.raises(ValueError, match="write= runs on the host"):
        jax.jit(lambda x: jb.separate(x, MICS, RATE, LOOKS, write=print))(AUDIO)
    with pytest.raises(ValueError, match="into real powers of that shape"):
        jb.separate(AUDIO, MICS, RATE, LOOKS, source_model=lambda y: y)
    with pytest.raises(ValueError, match="source_model must be like"):
        jb.separate(AUDIO, MICS, RATE, LOOKS, source_model="laplace")
