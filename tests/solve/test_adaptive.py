"""The kernel with a field prior, and the beams built on it, against NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import jaxbeam as jb
from tests.reference import kernel_integral, plane_wave_response, random_microphones

K, AREA = np.array([8.0, 20.0]), 4 * np.pi
WAVES = jb.unit_vectors([20, 100, 250], [0, 30, -10])
POWERS, DIFFUSE, NOISE = np.array([[0.5, 0.3, 0.1], [0.1, 0.2, 0.6]]), [0.1, 0.05], 1e-3
PRIOR = jb.Adaptive(WAVES, jb.Curve(K, POWERS), jb.Curve(K, DIFFUSE), NOISE)
MICS = random_microphones(np.random.default_rng(1), 8, order=1)


def covariance(a, b, row):
    left, right = (plane_wave_response(each, K[row], WAVES) for each in (a, b))
    return DIFFUSE[row] * kernel_integral(a, b, K[row]) / AREA + left * POWERS[row] @ right.conj().T


def gains(w, directions, mics=MICS):
    waves = np.array([plane_wave_response(mics, k, directions) for k in K])
    return np.asarray(w).conj().mT @ waves


@pytest.fixture(scope="module")
def noisy():
    return np.array([covariance(MICS, MICS, row) + NOISE * np.eye(8) for row in range(2)])


def test_weights_and_estimates_are_the_wiener_filter_of_the_prior(rng, noisy):
    target = random_microphones(rng, 3, order=1)
    expected = np.linalg.solve(noisy, [covariance(MICS, target, row) for row in range(2)])
    assert_allclose(jb.weights(MICS, target, K, PRIOR), expected, atol=1e-8)
    signals = rng.normal(size=(2, 8, 2)) @ [1, 1j]
    heard = np.einsum("fnb,fn->fb", expected.conj(), signals)
    assert_allclose(jb.estimate(signals, MICS, target, K, PRIOR), heard, atol=1e-8)


def test_a_beam_keeps_a_source_off_its_axis_that_mvdr_cancels(rng):
    mics, look = jb.Microphones(rng.uniform(-0.25, 0.25, (24, 3))), jb.unit_vectors([26.0])
    prior = jb.Adaptive(WAVES, jb.Curve(K, POWERS), jb.Curve([0], [1e-4]), 1e-5)
    wanted = np.r_[look, WAVES]
    assert_allclose(gains(jb.beam_weights(mics, look, K, prior), wanted, mics)[:, 0, 0], 1)
    beam, mvdr = jb.beam_weights(mics, look, K, prior), jb.mvdr_weights(prior, mics, look, K)
    assert_allclose(gains(beam, WAVES, mics), [[[1, 0, 0]]] * 2, atol=0.03)
    assert abs(gains(mvdr, WAVES, mics)[:, 0, 0]).max() < 0.3


@pytest.mark.parametrize("estimator", [jb.MinimumNorm(1e-6), PRIOR])
def test_a_named_design_is_steered(rng, estimator):
    mics = jb.Microphones(rng.uniform(-0.08, 0.08, (40, 3)))
    look = jb.unit_vectors([70.0], [20.0])
    w = jb.beam_weights(mics, look, K, estimator, pattern="cardioid:2")
    probes = np.r_[look, WAVES]
    assert_allclose(gains(w, probes, mics)[1], ((1 + look @ probes.T) / 2) ** 2, atol=0.02)


def test_mvdr_from_a_covariance_and_from_a_prior(noisy):
    waves = np.array([plane_wave_response(MICS, k, WAVES) for k in K])

    def textbook(matrices):
        solved = np.linalg.solve(matrices, waves)
        return solved / np.sum(waves.conj() * solved, axis=1, keepdims=True)

    assert_allclose(jb.mvdr_weights(PRIOR, MICS, WAVES, K), textbook(noisy), atol=1e-8)
    load = 0.1 * np.einsum("fnn->f", noisy)[:, None, None] / 8 * np.eye(8)
    loaded = jb.mvdr_weights(1e-9 * noisy, MICS, WAVES, K, loading=0.1)
    assert_allclose(loaded, textbook(noisy + load), atol=1e-8)


def test_lcmv_meets_its_constraints_with_the_least_power(noisy):
    wanted = np.array([[1, 0, 0], [0.5j, 1, -1]])
    w = np.asarray(jb.lcmv_weights(noisy, MICS, WAVES, wanted, K, loading=0))
    assert_allclose(gains(w, WAVES), [wanted] * 2, atol=1e-9)
    for row, k in enumerate(K):
        # No change that keeps the constraints alters the power to first order.
        free = linalg.null_space(plane_wave_response(MICS, k, WAVES).conj().T)
        assert_allclose(free.conj().T @ noisy[row] @ w[row], 0, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_silence_and_directions_that_look_alike_stay_finite(dtype):
    mics, waves = jb.Microphones(MICS.positions.astype(dtype)), WAVES[:2].astype(dtype)
    w = jb.lcmv_weights(np.zeros((8, 8), dtype), mics, waves, [[1, 0]], 0.0)
    assert w.real.dtype == dtype
    assert_allclose(w, np.full((8, 1), 0.5 / 8), rtol=0.2)


@pytest.mark.float64
def test_mvdr_is_differentiable_in_the_positions(noisy):
    def norm(shift):
        mics = jb.Microphones(MICS.positions * shift, MICS.directivity)
        return (abs(jb.mvdr_weights(noisy, mics, WAVES, K)) ** 2).sum()

    assert_allclose(jax.grad(norm)(1.0), (norm(1 + 1e-6) - norm(1 - 1e-6)) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.mvdr_weights(np.eye(8), MICS, WAVES, K), r"shape \(2, 8, 8\)"),
        (lambda: jb.mvdr_weights(PRIOR, MICS, WAVES, K, loading=1), "leave out loading"),
        (lambda: jb.lcmv_weights(PRIOR, MICS, WAVES, [1, 0, 0], K), r"shape \(beams, 3\)"),
        (lambda: jb.lcmv_weights(PRIOR, MICS[:2], WAVES, np.eye(3), K), "cannot meet 3"),
        (lambda: jb.Adaptive(WAVES, POWERS, DIFFUSE), "powers must be Curve"),
        (lambda: jb.Adaptive(WAVES, jb.Curve(K, -POWERS), PRIOR.diffuse), "not be negative"),
        (lambda: jb.beam_weights(MICS, WAVES, K, pattern="shotgun"), "cardioid.*max-re:N"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
