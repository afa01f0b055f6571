"""Simulated measurements from closed forms. The shapes are shared, to compile only once."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxbeam as jb
from tests.reference import error_db, rigid_sphere_response

RNG = np.random.default_rng(0)
K = jb.wavenumber(np.array([400.0, 800, 1600, 3200]))
SEEN, UNSEEN = jb.unit_vectors(
    RNG.uniform(0, 360, (2, 40)), np.degrees(np.arcsin(RNG.uniform(-1, 1, (2, 40))))
)
AZIMUTH, ELEVATION = np.array([45, -45, 135, -135]), np.array([35, -35, -35, 35])
OUTWARD = jb.unit_vectors(AZIMUTH, ELEVATION)
NOMINAL = jb.Microphones(0.04 * OUTWARD, jb.pattern("cardioid", OUTWARD))
FACING = jb.unit_vectors(AZIMUTH, ELEVATION + np.array([12, -6, 0, 9]))
GAINS = np.array([1.2, 0.8 + 0.2j, 1 - 0.1j, 0.9])
LOUDSPEAKER = (0.01 / K * np.exp(1.7j * K))[:, None, None]  # 1.7 m away


def heard(directions, positions=NOMINAL.positions, shares=(0.5, 0.6, 0.4, 0.5)):
    shares = np.array(shares)[:, None]
    patterns = GAINS[:, None] * (shares + (1 - shares) * (FACING @ directions.T))
    return patterns * np.exp(-1j * K[:, None, None] * (positions @ directions.T))


def noisy(values, snr_db=40):
    noise = np.random.default_rng(1).normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return values + noise * np.sqrt(np.mean(abs(values) ** 2)) * 10 ** (-snr_db / 20)


def misfit_db(mics, truth, axis):
    """At the unseen directions, with the best gain along `axis`."""
    model = np.asarray(jb.response(mics, K, UNSEEN))
    match, power = (np.sum(model.conj() * x, axis, keepdims=True) for x in (truth, model))
    return error_db(model * match / power, truth)


def test_patterns_are_learned_and_the_loudspeaker_is_not():
    steps = []
    measured = jb.Measurements(LOUDSPEAKER * noisy(heard(SEEN)), K, SEEN)
    found = jb.calibrate(measured, NOMINAL, order=4, progress=steps.append)
    model = np.asarray(jb.response(found.mics, K, UNSEEN))
    assert error_db(found.source * model, LOUDSPEAKER * heard(UNSEEN)) < -45
    np.testing.assert_allclose(found.source, LOUDSPEAKER, rtol=0.1)
    assert abs(found.before.mean() - misfit_db(NOMINAL, heard(UNSEEN), (1, 2))) < 1.5
    # Noise cannot be predicted: a score on the fitted data would be below it.
    assert -40 < found.after.mean() < -38.5
    assert steps == sorted(steps) and steps[-1] == 1


def test_unknown_signals_leave_the_channels_relative_responses(rng):
    signals = rng.normal(size=(4, 1, 40, 2)) @ [1, 1j]
    measured = jb.Measurements(signals * noisy(heard(SEEN)), K, SEEN, relative=True)
    found = jb.calibrate(measured, NOMINAL, order=4)
    assert (
        misfit_db(found.mics, heard(UNSEEN), 1) < -35 < -20 < misfit_db(NOMINAL, heard(UNSEEN), 1)
    )
    # What all microphones share stays near the nominal pattern.
    assert misfit_db(found.mics, heard(UNSEEN), (1, 2)) < -20


def test_positions_and_facings_are_recovered(rng):
    positions = NOMINAL.positions + rng.uniform(-0.005, 0.005, (4, 3))
    measured = jb.Measurements(LOUDSPEAKER * noisy(heard(SEEN, positions, [0.5] * 4)), K, SEEN)
    found = jb.calibrate(measured, NOMINAL, geometry=True, order=4)
    np.testing.assert_allclose(found.mics.positions, positions, atol=2e-4)
    np.testing.assert_allclose(found.turns, [12, 6, 0, 9], atol=0.5)
    with pytest.raises(ValueError, match="calibrated array cannot be adjusted"):
        jb.calibrate(measured, found.mics, geometry=True)


def test_a_rigid_sphere_keeps_its_series_and_works_in_float32():
    def on_sphere(directions):
        ideal = np.array([rigid_sphere_response(OUTWARD, 0.04 * k, directions) for k in K])
        return ideal * GAINS[:, None] * (1 + 0.2 * FACING @ directions.T)

    nominal = jb.Microphones(NOMINAL.positions, jb.RigidSphere(0.04))
    with jax.enable_x64(False):
        measured = jb.Measurements(noisy(on_sphere(SEEN)), K, SEEN)
        found = jb.calibrate(measured, nominal, order=4)
        assert misfit_db(found.mics, on_sphere(UNSEEN), (1, 2)) < -36


def test_a_frequency_of_mere_noise_follows_its_neighbours():
    responses = noisy(heard(SEEN))
    responses[1] = noisy(responses[1], -30)
    found = jb.calibrate(jb.Measurements(responses, K, SEEN), NOMINAL, order=4)
    assert found.learned.tolist() == [True, False, True, True]
    assert misfit_db(found.mics, heard(UNSEEN), (1, 2)) < -40


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"responses": 0 * heard(SEEN)}, "measurements are silent"),
        (
            {"responses": heard(SEEN) * [[1], [1], [1e-3], [1]]},
            r"channel 3 \(counting from 1\) is dead",
        ),
        ({"responses": heard(SEEN) * (np.arange(40) != 6)}, "Measurement 7 .* is silent"),
        ({"responses": np.nan * heard(SEEN)}, "responses"),
        ({"responses": noisy(heard(SEEN), -30)}, "nothing was learned"),
        ({"responses": heard(SEEN).mT}, r"shape \(4, 4, 40\)"),
        ({"directions": np.tile(SEEN[:5], (8, 1))}, "Too few directions: 5"),
        ({"k": K[::-1]}, "rising"),
    ],
)
def test_useless_measurements_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        jb.calibrate(replace(jb.Measurements(heard(SEEN), K, SEEN), **changes), NOMINAL, order=4)


def test_a_ring_of_directions_is_learned_with_a_warning():
    ring = jb.unit_vectors(9.0 * np.arange(40))
    with pytest.warns(UserWarning, match="No direction was measured near"):
        found = jb.calibrate(jb.Measurements(noisy(heard(ring)), K, ring), NOMINAL, order=4)
    assert found.after.max() < -37
    truth = heard(UNSEEN)
    assert misfit_db(found.mics, truth, (1, 2)) < misfit_db(NOMINAL, truth, (1, 2)) - 3
