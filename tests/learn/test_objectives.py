import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import optimize, stats

import jaxbeam as jb
from jaxbeam.learn.objectives import gaussian_loss, leave_one_out_error, negative_log_likelihood
from tests.reference import kernel_integral, random_microphones

K = np.array([3.0, 25.0])
ESTIMATORS = [jb.MinimumNorm(0.02), jb.Collocation(0.02)]


@pytest.fixture
def mics(rng):
    return random_microphones(rng, 6, dim=2, order=1)


@pytest.fixture
def frames(rng):
    return rng.normal(size=(2, 6, 3)) + 1j * rng.normal(size=(2, 6, 3))


def predicted(signals, mics, n, k, estimator):
    """Microphone n from the others, by the estimators' definitions."""
    rest = mics[np.arange(len(mics)) != n]
    signals = np.delete(signals, n, axis=0)
    eye = estimator.reg * np.eye(len(rest))
    if isinstance(estimator, jb.MinimumNorm):
        gram = kernel_integral(rest, rest, k) + 2 * np.pi * eye
        return kernel_integral(mics[n], rest, k) @ np.linalg.solve(gram, signals)
    omnis = jb.Microphones(rest.positions)
    c = kernel_integral(rest, omnis, k)
    solved = np.linalg.solve(c.conj().T @ c + eye, c.conj().T @ signals)
    return kernel_integral(mics[n], omnis, k) @ solved


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_leave_one_out_equals_leaving_each_microphone_out(mics, frames, estimator):
    guesses = [
        np.concatenate([predicted(s, mics, n, k, estimator) for n in range(6)])
        for s, k in zip(frames, K, strict=True)
    ]
    errors, powers = (np.sum(abs(x) ** 2, axis=1) for x in (guesses - frames, frames))
    one = leave_one_out_error(frames[..., 0], mics, K, estimator)
    many = leave_one_out_error(frames @ frames.conj().mT / 3, mics, K, estimator)
    np.testing.assert_allclose(one, errors[:, 0] / powers[:, 0], rtol=1e-8)
    np.testing.assert_allclose(many, errors.sum(1) / powers.sum(1), rtol=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_likelihood_is_the_gaussian_density_at_its_best_level(mics, frames, estimator):
    c = kernel_integral(mics, jb.Microphones(mics.positions), K[1])
    model = c @ c.conj().T + 0.02 * np.eye(6)
    if isinstance(estimator, jb.MinimumNorm):
        model = kernel_integral(mics, mics, K[1]) + 0.02 * 2 * np.pi * np.eye(6)
    real = np.block([[model.real, -model.imag], [model.imag, model.real]]) / 2
    samples = np.concatenate([frames[1].real, frames[1].imag]).T
    best = optimize.minimize_scalar(
        lambda level: -stats.multivariate_normal(cov=np.exp(level) * real).logpdf(samples).mean()
    )
    found = negative_log_likelihood(frames @ frames.conj().mT / 3, mics, K, estimator)
    np.testing.assert_allclose(found[1], best.fun, rtol=1e-8)


@pytest.mark.parametrize(
    ("objective", "kind"),
    [(negative_log_likelihood, jb.MinimumNorm), (leave_one_out_error, jb.Collocation)],
)
@pytest.mark.float64
def test_gradients_match_differences_and_silence_adds_nothing(mics, frames, objective, kind):
    covariance = frames @ frames.conj().mT * np.array([0, 1])[:, None, None]

    @jax.jit
    @jax.value_and_grad
    def total(x):
        moved = jb.Microphones(mics.positions * x, mics.directivity + x)
        losses = objective(covariance, moved, K, kind(0.02 * x))
        return losses[1] + 1e6 * losses[0]

    (above, _), (below, _), (value, slope) = total(1 + 1e-6), total(1 - 1e-6), total(1.0)
    assert abs(value) < 1e3
    np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-5)


def test_frames_are_refused_with_the_way_to_a_covariance(mics, frames):
    with pytest.raises(ValueError, match=r"covariance of shape \(2, 6, 6\), not \(2, 6, 3\)"):
        leave_one_out_error(frames, mics, K)


@pytest.mark.parametrize("shape", [(4,), (4, 6)])
@pytest.mark.float64
def test_the_closed_form_gradient_of_the_likelihood_to_second_order(shape, rng):
    def loss(frames, root):
        signals = frames if frames.ndim == 1 else frames @ frames.conj().T
        return gaussian_loss(signals, root @ root.conj().T + np.eye(4))

    values = [rng.normal(size=s) + 1j * rng.normal(size=s) for s in (shape, (4, 4))]
    check_grads(jax.jit(loss), values, order=2, eps=1e-6, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("objective", [leave_one_out_error, negative_log_likelihood])
def test_nan_reaches_the_caller(mics, objective):
    signals = np.r_[np.nan, np.ones(len(mics) - 1)]
    assert np.isnan(jax.jit(lambda s: objective(s, mics, 9.0))(signals))
