import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxbeam as jb
from tests.reference import kernel_integral, random_microphones

K = np.array([5.0, 15.0])
MICS = random_microphones(np.random.default_rng(1), 12, dim=2, order=1)
GRAMS = np.array([kernel_integral(MICS, MICS, k) for k in K]) / (2 * np.pi)


@pytest.mark.parametrize(
    ("options", "tolerance"), [({}, 0.01), ({"loss": jb.leave_one_out_error, "steps": 0}, 0.3)]
)
def test_the_noise_of_an_exact_covariance_is_found(options, tolerance):
    noise = np.array([3e-5, 2e-2])
    found = jb.learn_reg(7 * (GRAMS + noise[:, None, None] * np.eye(12)), MICS, K, **options)
    assert type(found) is jb.MinimumNorm
    assert_allclose(found.reg(K), noise, rtol=tolerance)


@pytest.mark.float64
def test_collocation_gets_the_least_error_of_refitting_without_each_microphone(rng):
    signals = np.array(jb.response(MICS, K, [[0.6, 0.8]])[..., 0])
    signals += 0.03 * rng.normal(size=(2, 12, 2)) @ [1, 1j]
    found = jb.learn_reg(signals, MICS, K, jb.Collocation())
    omnis = jb.Microphones(MICS.positions)

    def error(row, reg):
        total = 0
        for out in range(12):
            kept = np.arange(12) != out
            c = matrices[row][kept][:, kept]
            a = np.linalg.solve(c.conj().T @ c + reg * np.eye(11), c.conj().T @ signals[row, kept])
            total += abs(matrices[row][out, kept] @ a - signals[row, out]) ** 2
        return total

    matrices = [kernel_integral(MICS, omnis, k) for k in K]
    for row, reg in enumerate(found.reg.values):
        assert error(row, reg) < 1.001 * min(error(row, r) for r in np.logspace(-8, 2, 41))


def test_a_loss_of_ones_own_is_minimised_within_its_bounds():
    def distance(goal, mics, k, estimator):
        return jnp.log(estimator.reg / goal) ** 2

    found = jb.learn_reg(np.array([2e-4, 5.0]), MICS, K, loss=distance, bounds=(1e-6, 1))
    assert_allclose(found.reg.values, [2e-4, 1], rtol=1e-3)


def test_silence_keeps_the_estimators_own():
    found = jb.learn_reg(np.zeros((2, 12, 12)), MICS, K, jb.MinimumNorm(0.3))
    assert_allclose(found.reg.values, 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0.1)}, "0 < least < most"),
        ({"loss": "loo"}, "loss must be a function"),
        ({"loss": lambda s, m, k, e: e.reg * jnp.nan}, "NaN or infinite for every λ"),
        ({"loss": lambda s, m, k, e: s.real}, "sum it over its other axes"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jb.learn_reg(GRAMS, MICS, K, **options)
