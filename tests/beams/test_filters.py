"""Recordings here are built from real delays, so a wrong time sign cannot pass."""

import numpy as np
import pytest
from scipy import signal

import jaxbeam as jb
from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.stft import Framing
from tests.reference import delayed_recording, error_db

RATE, SAMPLES, SETTLED = 8000, 2000, slice(300, -300)
LOOK = jb.unit_vectors([40], [20])
POSITIONS, FACING = np.random.default_rng(2).uniform(-0.1, 0.1, (2, 16, 3))
FACING /= np.linalg.norm(FACING, axis=1, keepdims=True)
MICS = jb.Microphones(POSITIONS, jb.pattern("cardioid", FACING))


def recorded(direction):
    return delayed_recording(POSITIONS, direction, RATE, SAMPLES, 0.5 + 0.5 * FACING @ direction)


@pytest.mark.parametrize("pattern", [None, "cardioid"])
@pytest.mark.parametrize("estimator", [jb.MinimumNorm(), jb.Collocation()])
def test_a_beam_passes_its_look_direction_as_heard_at_its_point(estimator, pattern):
    at = np.array([0.05, -0.03, 0.0])
    bank = jb.beam_filters(MICS, LOOK, RATE, estimator, pattern=pattern, at=at)
    expected = delayed_recording([at], LOOK[0], RATE, SAMPLES)[SETTLED]
    assert error_db(jb.apply_filters(recorded(LOOK[0]), bank)[SETTLED], expected) < -45
    behind = jb.apply_filters(recorded(-LOOK[0]), bank)[SETTLED]
    assert np.std(behind) < 0.35 * np.std(expected)


@pytest.mark.parametrize("pattern", [None, "figure-of-eight"])
def test_the_bass_passes_at_gain_one_down_to_dc_and_nyquist_stays_bounded(pattern):
    bank = jb.beam_filters(jb.Microphones(POSITIONS), LOOK, RATE, pattern=pattern)
    hertz = np.arange(0, 400, 7.0)[:, None, None]
    lag = (np.arange(len(bank.filters))[:, None] - bank.latency) / RATE - POSITIONS @ LOOK[0] / 343
    gains = np.sum(bank.filters[..., 0] * np.exp(-2j * np.pi * hertz * lag), axis=(1, 2))
    np.testing.assert_allclose(gains, 1, atol=0.01)
    assert 0.01 < np.linalg.norm(np.fft.rfft(bank.filters, axis=0)[-1]) < 1


def test_a_pattern_turns_with_the_look_and_stays_upright():
    def shape(u):
        return 2 + 2 * u[:, 0] + u[:, 1] - 3 * u[:, 2]

    mics = jb.Microphones(np.zeros((4, 3)), np.eye(4))
    pattern = jb.project(shape, 1, dim=3)
    w = jb.beam_weights(mics, LOOK, 1.0, jb.MinimumNorm(1e-12), pattern=pattern)
    own_axes = np.array([LOOK[0], jb.unit_vectors(130), jb.unit_vectors(220, 70)])
    np.testing.assert_allclose(jb.beam_pattern(w, mics, 1.0, own_axes), [[1, 0.75, -0.25]])


def test_weights_on_a_scipy_stft():
    transform = signal.ShortTimeFFT(signal.get_window("hann", 512), 128, RATE)
    w = np.asarray(jb.beam_weights(MICS, LOOK, jb.wavenumber(transform.f)))
    beams = transform.istft(jb.apply_weights(transform.stft(recorded(LOOK[0]).T), w), k1=SAMPLES).T
    expected = delayed_recording([[0, 0, 0]], LOOK[0], RATE, SAMPLES)
    assert error_db(beams[SETTLED], expected[SETTLED]) < -35


def test_covariance_has_the_librarys_time_sign_and_unit_scale(rng):
    noise = rng.normal(size=200_001)
    audio = np.c_[noise[1:], noise[:-1]]  # the first hears it earlier
    matrices = measure_csm(audio, 2, Framing(64), np.arange(33)).matrices
    mics = jb.Microphones([[343 / RATE, 0], [0, 0]])
    waves = jb.response(mics, jb.wavenumber(np.fft.rfftfreq(64, 1 / RATE)), [[1, 0]])
    np.testing.assert_allclose(matrices, waves @ waves.conj().mT, atol=0.06)


def test_default_length_grows_with_the_aperture():
    wide = jb.Microphones([[-4.0, 0, 0], [4, 0, 0]])
    front = np.eye(1, 3)
    output = jb.apply_filters(
        delayed_recording(wide.positions, front[0], RATE, 6000), jb.beam_filters(wide, front, RATE)
    )
    expected = delayed_recording([[0, 0, 0]], front[0], RATE, 6000)
    assert error_db(output[1200:-1200], expected[1200:-1200]) < -45


def test_an_array_in_room_coordinates_is_heard_from_its_centre():
    moved = jb.Microphones(POSITIONS + 3, MICS.directivity)
    with pytest.warns(UserWarning, match="listening point is the array's centre"):
        bank = jb.beam_filters(moved, LOOK, RATE)
    expected = jb.beam_filters(MICS, LOOK, RATE, at=POSITIONS.mean(0))
    np.testing.assert_allclose(bank.filters, expected.filters, atol=1e-9)


def test_poor_choices_are_warned_of():
    with pytest.warns(UserWarning, match="far outside the array"):
        jb.beam_filters(MICS, LOOK, RATE, at=[0.7, 0, 0])
    with pytest.warns(UserWarning, match="coincident capsules"):
        jb.beam_filters(MICS[[0, *range(15)]], LOOK, RATE, jb.Collocation())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"taps": 2**20}, "up to 65536"),
        ({"taps": 101}, "even number"),
        ({"taps": 6}, "cannot hold the delays"),
        ({"at": [0, 0]}, "one point of 3 coordinates"),
        ({"at": [5000, 0, 0]}, "positions are in metres"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        jb.beam_filters(MICS, LOOK, RATE, **options)
