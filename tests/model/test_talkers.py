"""WPE, the cACGMM and WPD on spectra that follow their models: each step lowers its loss."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxbeam.model import hermitian
from jaxbeam.model.cacgmm import Directions, Mixture, cacgmm_loss, cacgmm_step, unit_products
from jaxbeam.model.stacking import Stack
from jaxbeam.model.wpd import Extracted, wpd_loss, wpd_step
from jaxbeam.model.wpe import wpe_loss, wpe_powers, wpe_step
from tests.model.test_fitting import complex_normal
from tests.reference import error_db

LAGS, BINS, SIZE, FRAMES = (2, 3), 5, 4, 900


@pytest.fixture
def scene(rng):
    """Two talkers whose levels come and go (F, 2, T), their responses (F, 2, M), and the sum."""
    talkers = complex_normal(rng, BINS, 2, FRAMES) * np.exp(1.5 * rng.normal(size=(2, FRAMES)))
    responses = complex_normal(rng, BINS, 2, SIZE)
    return (
        talkers,
        responses,
        responses.mT @ talkers + 0.03 * complex_normal(rng, BINS, SIZE, FRAMES),
    )


def reverberant(rng, early):
    """With the echoes that `LAGS` predict, after three frames of silence."""
    heard, echoes = (
        np.pad(early, ((0, 0), (0, 0), (3, 0))),
        complex_normal(rng, 2, BINS, SIZE, SIZE),
    )
    for t in range(3, heard.shape[-1]):
        for lag, echo in zip(LAGS, echoes, strict=True):
            heard[..., t] += 0.2 * np.vecdot(echo, heard[:, None, :, t - lag])
    return Stack(heard, LAGS)


def test_real_products_give_the_complex_ones(rng):
    x, w = complex_normal(rng, 1, 2, 43), complex_normal(rng, 1, 2, 6)
    powers, valid = 1 + rng.random((1, 2, 40)), 1.0 * (np.arange(40) > 4)
    stack, stacked = Stack(x, LAGS, valid), np.vstack([x[0, :, 1:41], x[0, :, :40], x[0, :, 3:]])
    expected = np.einsum("jt,at,bt->jab", valid / powers[0], stacked, stacked.conj())
    assert_allclose(hermitian.unpacked(stack.sums(powers))[0], expected, atol=1e-9)
    assert_allclose(stack.filtered(w), w.conj() @ stacked, atol=1e-9)


def test_only_an_indefinite_matrix_is_loaded_further():
    matrices = jnp.array([np.diag([2, 1e-3]), np.diag([2, -1e-3]), np.zeros((2, 2))], jnp.complex64)
    least = np.asarray(hermitian.factor(matrices))[:, 1, 1].real ** 2
    assert_allclose(least, [1.01e-3, 8e-3, 0], rtol=1e-2, atol=1e-12)


def test_wpe_lowers_its_loss_and_leaves_the_early_sound(rng, scene):
    stack, step = reverberant(rng, scene[2]), jax.jit(wpe_step)
    dry, history = stack.present, []
    for _ in range(5):
        history.append(wpe_loss(stack, dry))
        dry = step(stack, wpe_powers(stack, dry))[0]
    assert np.all(np.diff(history, axis=0) < 1e-4) and np.all(history[-1] < history[0] - 0.5)
    assert error_db(stack.present, scene[2]) > -6
    assert error_db(dry, scene[2]) < -30


def test_the_cacgmm_lowers_its_loss_and_gives_each_point_to_the_louder_talker(rng, scene):
    talkers, responses, heard = scene
    prior = hermitian.outer(responses + 0.3 * complex_normal(rng, BINS, 2, SIZE)) + np.eye(SIZE)
    data, step = Directions(unit_products(heard), np.ones(FRAMES), prior), jax.jit(cacgmm_step)
    mixture, history = Mixture(prior, jnp.zeros(talkers.shape)), []
    for _ in range(8):
        history.append(cacgmm_loss(data, mixture).sum())
        mixture = step(data, mixture)
    assert np.all(np.diff(history) < 0)
    lead = np.log10(abs(talkers[:, 0] / talkers[:, 1]))
    assert np.mean(((mixture.masks[:, 0] > 0.5) == (lead > 0))[abs(lead) > 0.5]) > 0.97


def test_wpd_lowers_its_loss_and_returns_each_talker_dry_and_alone(rng, scene):
    talkers, responses, early = scene
    stack, step = reverberant(rng, early), jax.jit(wpd_step)
    covariance = np.tile((early @ early.conj().mT)[:, None, None], (1, 2, 2, 1, 1))
    beams = responses / np.sum(abs(responses) ** 2, axis=-1, keepdims=True)
    found, history = Extracted(beams.conj() @ stack.present, beams), []
    powers, before = abs(talkers) ** 2 + 0.01, error_db(found.talkers, talkers)
    for _ in range(4):
        history.append(wpd_loss(stack, covariance, found, powers))
        found = step(stack, covariance, beams, found.filters, powers)
    assert np.all(np.diff(history, axis=0) < 1e-3) and np.all(history[-1] < history[0] - 1)
    assert before > -6
    assert error_db(found.talkers, talkers) < -22
