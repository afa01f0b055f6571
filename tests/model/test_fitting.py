"""The covariance model and its fit, against sums over frames and SciPy."""

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from jaxbeam.model.bures import Bures, without_background
from jaxbeam.model.covariance import CovarianceModel
from jaxbeam.model.fitting import LeastSquares, Likelihood, fit_step, likelihood, whitened
from jaxbeam.model.nonnegative import nonnegative_minimum
from jaxbeam.model.whitening import diffuse_modes, whitener

POWERS = np.array([0.25, 1, 2, 0, 0.5, 0])


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


@pytest.fixture
def truth(rng):
    """Eight channels at three frequencies, with an idle source and an empty slot."""
    around = complex_normal(rng, 3, 8, 5)
    responses = complex_normal(rng, 3, 8, 4) * [1, 1, 1, 0]
    gains, noise = 1 + 0.2 * complex_normal(rng, 3, 8), rng.uniform(0.5, 2, 8)
    coherence = around @ around.conj().mT / 5
    return CovarianceModel(responses, coherence, np.tile(POWERS, (3, 1)), gains, noise)


def test_the_model_is_the_covariance_of_its_sounds(rng, truth):
    responses, coherence, _, gains, noise = truth
    frames, (values, vectors) = 200_000, np.linalg.eigh(coherence)
    field = (responses * POWERS[2:] ** 0.5) @ complex_normal(rng, 3, 4, frames)
    field += (vectors * values.clip(0)[:, None] ** 0.5) @ complex_normal(rng, 3, 8, frames)
    x = gains[..., None] * field + (noise[:, None] / 4) ** 0.5 * complex_normal(rng, 3, 8, frames)
    for matrices in truth.matrices(), jax.jit(CovarianceModel.matrices)(truth):
        assert_allclose(matrices, x @ x.conj().mT / frames, atol=0.08)


def test_the_likelihood_is_scipys_gaussian(rng, truth):
    x, matrix = complex_normal(rng, 3, 8, 20), truth.matrices()[1]
    real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]) / 2
    expected = -stats.multivariate_normal(cov=real).logpdf(np.vstack([x[1].real, x[1].imag]).T)
    found = Likelihood()(x @ x.conj().mT / 20, truth)[1]
    assert_allclose(found + 8 * np.log(np.pi), expected.mean())


@pytest.mark.float64
def test_the_likelihoods_gradient_to_second_order(rng):
    def loss(frames, root):
        return likelihood(frames @ frames.conj().T, root @ root.conj().T + np.eye(4))

    check_grads(jax.jit(loss), [complex_normal(rng, 4, n) for n in (6, 4)], order=2, eps=1e-6)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("loss", [LeastSquares(), Likelihood()], ids=["squares", "likelihood"])
def test_each_step_lowers_the_loss_until_the_powers_are_the_true_ones(truth, loss, shared):
    csm, model = truth.matrices(), truth._replace(powers=np.full((1 if shared else 3, 6), 5.0))
    history = [loss(csm, model).sum()]
    for _ in range(12):
        model = model._replace(powers=fit_step(csm, model, loss))
        history.append(loss(csm, model).sum())
    assert np.all(np.diff(history) < 1e-4) and history[1] < history[0] - 1
    assert_allclose(model.powers, truth.powers[: len(model.powers)], atol=0.01)


def test_a_margin_takes_a_faint_source_for_diffuse_sound(truth):
    csm = truth._replace(powers=np.array([[0.25, 1, 2, 0.002, 0, 0]])).matrices()
    for margin, faint in (0.0, 0.002), (0.1, 0):
        model = truth._replace(powers=np.ones((1, 6)))
        for _ in range(12):
            model = model._replace(powers=fit_step(csm, model, Likelihood(margin)))
        assert model.powers[0, 3] == pytest.approx(faint, abs=5e-4)


def test_the_power_along_a_response_gives_a_missing_source_its_power(truth):
    lacking = truth._replace(powers=truth.powers * [1, 1, 1, 1, 0, 1])
    found, expected = whitened(truth.matrices(), lacking).along(truth.parts()[2][..., 2:3])
    assert_allclose((found / expected - 1) / expected, 0.5)


@pytest.mark.parametrize("size", [1, 7, 40])
def test_the_nonnegative_minimum_is_scipys(rng, size):
    columns, data = rng.normal(size=(30, size + 5, size)) + 1, rng.normal(size=(30, size + 5))
    found = jax.jit(nonnegative_minimum)(columns.mT @ columns, np.vecdot(columns.mT, data[:, None]))
    assert_allclose(
        found, [optimize.nnls(a, b)[0] for a, b in zip(columns, data, strict=True)], atol=1e-9
    )


def test_whiteners_whiten(truth):
    matrices, coherence = truth.matrices(), truth.coherence
    for rows in whitener(matrices), jax.jit(whitener)(matrices):
        assert_allclose(rows @ matrices @ rows.conj().mT, [np.eye(8)] * 3, atol=1e-9)
    rows, mean = diffuse_modes(coherence).whitener(0.1), np.einsum("fnn->f", coherence) / 8
    noisy = coherence + 0.1 * mean[:, None, None] * np.eye(8)
    assert_allclose(rows @ noisy @ rows.conj().mT, [np.eye(8)] * 3, atol=1e-9)


@pytest.mark.float64
def test_the_bures_distance_is_scipys_and_its_steps_find_the_powers(truth):
    csm = without_background(
        truth.matrices(), truth._replace(powers=truth.powers * [1, 1, 0, 0, 0, 0]).matrices()
    )
    model = truth._replace(powers=np.ones((3, 6)) * [0, 0, 1, 1, 1, 1])
    values, vectors = np.linalg.eigh(model.matrices()[0])
    root = (vectors * values.clip(0) ** 0.5) @ vectors.conj().T
    shared = linalg.sqrtm(root @ csm[0] @ root + 1e-12 * np.eye(8))
    assert_allclose(Bures()(csm, model)[0], np.trace(csm[0] + root @ root - 2 * shared).real, 1e-4)
    history, step = [], jax.jit(Bures().step)
    for _ in range(60):
        history.append(Bures()(csm, model))
        model = step(csm, model)
    assert np.all(np.diff(history, axis=0) < 1e-6)
    assert_allclose(model.powers[:, 2:], truth.powers[:, 2:], atol=1e-3)
