"""The magnitude fit, with two points on a rigid sphere for a head: its series is the truth."""

import functools

import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.solve.adaptive import Adaptive
from tests.reference import error_db, rigid_sphere_response

RATE, TAPS, RADIUS = 12000, 256, 0.0875
SIDES = np.array([[0.0, 1, 0], [0, -1, 0]])
EARS = jb.Microphones(RADIUS * SIDES, jb.RigidSphere(RADIUS))
MICS = jb.Microphones(np.random.default_rng(3).uniform(-0.04, 0.04, (16, 3)))
WAVES = np.random.default_rng(4).normal(size=(200, 3))
WAVES /= np.linalg.norm(WAVES, axis=1, keepdims=True)
BASS, TREBLE = np.array([200.0, 300, 400]), np.array([3000.0, 4000, 5000])

render_filters = functools.partial(jb.render_filters, magnitude_above="auto")


def heard(bank, frequencies, at=(0, 0, 0)):
    """(F, 2, Q) for exp(-iωt), from the taps and each wave's delays, timed at `at`."""
    lags = (np.arange(TAPS) - bank.latency) / RATE
    gains = np.tensordot(np.exp(2j * np.pi * np.outer(frequencies, lags)), bank.filters, 1)
    leads = (MICS.positions - at) @ WAVES.T / 343
    return gains.mT @ np.exp(-2j * np.pi * frequencies[:, None, None] * leads)


def truth(frequencies):
    sizes = 2 * np.pi * frequencies / 343 * RADIUS
    return np.array([rigid_sphere_response(SIDES, ka, WAVES) for ka in sizes])


def colour_db(bank):
    powers = [np.mean(abs(each) ** 2, axis=-1) for each in (heard(bank, TREBLE), truth(TREBLE))]
    return 10 * np.log10(powers[0] / powers[1])


def level_difference_error_db(bank):
    excess = 20 * np.log10(abs(heard(bank, TREBLE) / truth(TREBLE)))
    return np.mean(abs(excess[:, 0] - excess[:, 1]))


@pytest.fixture(scope="module")
def fitted():
    return render_filters(MICS, EARS, RATE)


@pytest.fixture(scope="module")
def plain():
    return render_filters(MICS, EARS, RATE, magnitude_above="off")


def test_the_bass_keeps_its_phase(fitted):
    assert error_db(heard(fitted, BASS), truth(BASS)) < -18


def test_the_treble_keeps_its_colour_and_level_differences(fitted, plain):
    assert colour_db(plain).max() < -3
    assert abs(colour_db(fitted)).max() < 0.7
    assert level_difference_error_db(fitted) < 0.7 * level_difference_error_db(plain)


def test_the_filters_are_compact_and_aligned(fitted):
    energy = np.sum(fitted.filters**2, axis=(1, 2))
    assert abs(energy.argmax() - fitted.latency) <= 3
    assert energy[abs(np.arange(TAPS) - fitted.latency) > 0.003 * RATE].sum() < 0.01 * energy.sum()


def test_below_the_stated_frequency_the_fit_is_least_squares(plain):
    bank = render_filters(MICS, EARS, RATE, magnitude_above=3500)
    below = np.array([500.0, 1500, 3000])
    assert error_db(heard(bank, below), heard(plain, below)) < -50
    assert abs(colour_db(bank)[-1] - colour_db(plain)[-1]).min() > 2


def test_a_head_beside_the_array_keeps_the_phase_between_its_ears():
    band = np.array([500.0, 700, 900])
    got, true = heard(render_filters(MICS, EARS, RATE, at=[0.13, 0, 0]), band), truth(band)
    slip = np.angle(got[:, 0] / got[:, 1] * true[:, 1] / true[:, 0])
    assert np.mean(abs(slip)) < 0.4


def test_a_prior_gets_its_source_right_at_any_frequency():
    prior = Adaptive(WAVES[:1], jb.Curve([0.0], [[1.0]]), jb.Curve([0.0], [1e-3]), 1e-4)
    bank = render_filters(MICS, EARS, RATE, prior)
    assert error_db(heard(bank, TREBLE)[..., 0], truth(TREBLE)[..., 0]) < -30


def test_a_head_goes_to_an_array_that_is_given_in_room_coordinates():
    offsets = MICS.positions - MICS.positions.mean(axis=0)
    with pytest.warns(UserWarning, match=r"the array's centre, \(3, 2, 1\) m"):
        bank = render_filters(jb.Microphones(offsets + np.array([3, 2, 1])), EARS, RATE)
    assert error_db(heard(bank, BASS, MICS.positions.mean(axis=0)), truth(BASS)) < -18


def test_a_listener_far_away_is_warned():
    with pytest.warns(UserWarning, match=r"\(0.2, 0, 0\) m lies far outside"):
        render_filters(MICS, EARS, RATE, at=[0.2, 0, 0], taps=TAPS)


@pytest.mark.parametrize("value", ["yes", -1, np.nan, True, [1, 2]])
def test_a_bad_frequency_is_refused(value):
    with pytest.raises(ValueError, match="takes a frequency in Hz"):
        render_filters(MICS, EARS, RATE, magnitude_above=value)


def test_a_sparse_array_warns_that_its_output_fades():
    tree = jb.Microphones([[1, 0, 0], [-0.5, 1, 0], [-0.5, -1, 0]])
    # Omnis a metre away stop resembling the centre once k nears 2 rad/m, at 110 Hz.
    with pytest.warns(UserWarning, match=r"fades above about (\d\d|1\d\d) Hz.*--adaptive"):
        jb.render_filters(tree, jb.Microphones([[0, 0, 0]]), 8000)


def test_fading_is_told_however_low_it_begins_and_for_ears_too():
    tree = jb.Microphones([[5, 0, 0], [-2.5, 5, 0], [-2.5, -5, 0]])
    with pytest.warns(UserWarning, match="The output fades at every frequency from 5. Hz up"):
        jb.render_filters(tree, jb.Microphones([[0, 0, 0]]), 400)
    with pytest.warns(UserWarning, match=r"The output fades by up to \d+ dB from"):
        render_filters(jb.Microphones(50 * MICS.positions), EARS, RATE, taps=2 * TAPS)


def test_one_fading_output_among_good_ones_is_named():
    tree = jb.Microphones([[1, 0, 0], [-0.5, 1, 0], [-0.5, -1, 0]])
    with pytest.warns(UserWarning, match="Output channel 2 fades above"):
        jb.render_filters(tree, jb.Microphones([[1, 0, 0], [0, 0, 0], [-0.5, 1, 0]]), 8000)


@pytest.mark.parametrize(
    ("name", "gains"),
    [("ortf", [0.91, 0.09]), ("xy", [0.854, 0.146]), ("blumlein", [0.707, -0.707])],
)
def test_stereo_presets_hear_the_left_on_the_left(name, gains):
    early = np.exp(-0.085j * np.array([1, -1]) * (name == "ortf"))
    heard = jb.response(jb.load_array(name), 1.0, [[0, 1, 0]])[:, 0]
    np.testing.assert_allclose(heard, gains * early, atol=1e-3)
