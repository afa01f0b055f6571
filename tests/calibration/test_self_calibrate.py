import numpy as np
import pytest

import jaxbeam as jb

RATE, SAMPLES = 16000, 24000
AZIMUTH, ELEVATION = 45 * np.arange(8), np.tile([35, -35], 4)
OUTWARD = jb.unit_vectors(AZIMUTH, ELEVATION)
NOMINAL = jb.Microphones(0.05 * OUTWARD, jb.pattern("cardioid", OUTWARD))
TURNS = np.array([20, -15, 0, 18, -20, 10, 5, -8])
FACING = jb.unit_vectors(AZIMUTH, ELEVATION + TURNS)
GAINS = 10 ** (np.array([3, -3, 1, -1, -2, 0, -1, 3]) / 20)
LATE = 1e-6 * np.array([20, 0, -10, -10, 5, -15, 10, 0])  # seconds
STEPS = np.arange(100) + 0.5
ROOM = jb.unit_vectors(137.5 * STEPS, np.degrees(np.arcsin(STEPS / 50 - 1)))


def recording(rng, directions):
    hertz, spectra = np.fft.rfftfreq(SAMPLES, 1 / RATE)[:, None], 0
    for direction in directions:
        delay = LATE - NOMINAL.positions @ direction / 343
        gains = GAINS * (1 + FACING @ direction) / 2 * np.exp(-2j * np.pi * hertz * delay)
        spectra += np.fft.rfft(rng.normal(size=(SAMPLES, 1)), axis=0) * gains
    return np.fft.irfft(spectra, axis=0) + 0.01 * rng.normal(size=(SAMPLES, 8))


@pytest.fixture(scope="module")
def audio():
    # One source is ten times as strong as any other, and must not pass for a gain.
    return recording(np.random.default_rng(0), [*ROOM, *[ROOM[7]] * 10])


@pytest.fixture(scope="module")
def found(audio):
    return jb.self_calibrate(audio, NOMINAL, RATE)


def test_gains_delays_and_facings_are_recovered(found):
    k = jb.wavenumber(2000.0)
    gains = GAINS * np.exp(2j * np.pi * 2000 * LATE)
    np.testing.assert_allclose(found.gains(k), gains, rtol=0.07)
    np.testing.assert_allclose(found.turns, abs(TURNS), atol=6)
    truth = (
        gains[:, None] * (1 + FACING @ ROOM.T) / 2 * np.exp(-1j * k * NOMINAL.positions @ ROOM.T)
    )
    before, after = (
        np.mean(abs(jb.response(m, k, ROOM) - truth) ** 2) for m in (NOMINAL, found.mics)
    )
    assert after < before / 15


@pytest.mark.parametrize("change", ["rounding", "offsets"])
def test_neither_rounding_nor_offsets_move_the_result(rng, audio, found, change):
    if change == "rounding":
        changed = audio * (1 + 1e-12 * rng.normal(size=audio.shape))
    else:
        changed = audio + 3 * audio.std() * rng.normal(size=8)
    again = jb.self_calibrate(changed, NOMINAL, RATE)
    np.testing.assert_allclose(again.gains.values, found.gains.values, rtol=1e-3)
    np.testing.assert_allclose(again.turns, found.turns, atol=0.05)


def test_the_gains_of_omnis_in_a_plane_are_recovered(rng):
    positions, angles = NOMINAL.positions[:, :2], np.radians(137.5 * np.arange(40))
    leads = positions @ [np.cos(angles), np.sin(angles)] / 343
    waves = np.exp(2j * np.pi * np.fft.rfftfreq(SAMPLES, 1 / RATE)[:, None, None] * leads)
    spectra = np.sum(waves * np.fft.rfft(rng.normal(size=(SAMPLES, 1, 40)), axis=0), axis=-1)
    audio = GAINS * np.fft.irfft(spectra, axis=0) + 0.01 * rng.normal(size=(SAMPLES, 8))
    found = jb.self_calibrate(audio, jb.Microphones(positions), RATE)
    np.testing.assert_allclose(found.gains(jb.wavenumber(1000.0)), GAINS, rtol=0.03)


def test_an_inverted_channel_is_named(rng):
    with pytest.warns(UserWarning, match=r"Channel\(s\) 3 .* inverted"):
        jb.self_calibrate(recording(rng, ROOM) * np.where(np.arange(8) == 2, -1, 1), NOMINAL, RATE)


def test_one_dry_source_draws_a_warning(rng):
    with pytest.warns(UserWarning, match="only one or two directions"):
        found = jb.self_calibrate(recording(rng, [OUTWARD[0]]), NOMINAL, RATE)
    assert found.after.mean() < found.before.mean()


def test_useless_recordings_are_refused(rng):
    noise = rng.normal(size=(4000, 8))
    with pytest.raises(ValueError, match="silent"):
        jb.self_calibrate(0 * noise, NOMINAL, RATE)
    with pytest.raises(ValueError, match=r"channel 2 .* is dead"):
        jb.self_calibrate(noise * (np.arange(8) != 1), NOMINAL, RATE)
    with pytest.raises(ValueError, match="two or more"):
        jb.self_calibrate(noise[:, :1], NOMINAL[0], RATE)
    sphere = jb.Microphones(NOMINAL.positions, jb.RigidSphere(0.05))
    with pytest.raises(ValueError, match="leave out patterns"):
        jb.self_calibrate(noise, sphere, RATE, patterns=True)
