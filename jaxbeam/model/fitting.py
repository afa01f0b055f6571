"""Fitting the covariance model's powers to CSMs C (F, N, N), under a choice of loss.

A loss is called for its value (F,), and its `step` gives a model with powers that lower it.
`bures.py` has a third. Those that a search needs for ever-changing shapes also take NumPy arrays,
on which they run as they stand and compile nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import diagonal, matmul, namespace, product, repeated, squared_magnitude
from jaxbeam.core.compiling import compiled
from jaxbeam.core.floors import floored
from jaxbeam.model.covariance import BACKGROUND, DIFFUSE, CovarianceModel
from jaxbeam.model.hermitian import log_determinant, quadratic_form, times, trace_of_product
from jaxbeam.model.nonnegative import nonnegative_minimum
from jaxbeam.model.whitening import transformed, whitener

# Of each power's own curvature. It covers float32's rounding, and shares out what the array cannot
# split. The background's is larger, so that the sources get such power first.
_DAMPING, _BACKGROUND_DAMPING = 1e-4, 1e-2
_STEEPEST_FALL = 0.1  # of the background in one step, which keeps R positive definite
_HALVINGS = 5  # of a step that does not lower the loss


class LeastSquares(NamedTuple):
    """|W (C - R) Wᴴ|². It does not lean on C's weakest parts, where a real array fits worst."""

    rows: Any = None  # W (F, N, N); None is I

    def __call__(self, csm: Array, model: CovarianceModel) -> Array:
        error = csm - model.matrices()
        error = error if self.rows is None else transformed(self.rows, error)
        return squared_magnitude(error).sum(axis=(1, 2))

    def step(self, csm: Any, model: CovarianceModel) -> CovarianceModel:
        """Newton's step, which but for its damping goes all the way."""
        found, information = _normal_equations(csm, model, self.rows)
        return model._replace(powers=_damped_step(model.powers, found, information, 0))


class Likelihood(NamedTuple):
    """log det R + tr(R⁻¹ C): but for a constant, the negative log likelihood of one frame."""

    # A step raises a power only where the data exceed the model by this share. The diffuse field is
    # exempt, so it gets whatever the frames cannot tell from diffuse sound.
    margin: Any = 0.0

    def __call__(self, csm: Array, model: CovarianceModel) -> Array:
        return likelihood(csm, model.matrices())

    def step(self, csm: Array, model: CovarianceModel) -> CovarianceModel:
        """Fisher's scoring: least squares in whitened channels, shortened until the loss falls."""
        powers, index = model.powers, jnp.arange(model.powers.shape[1])
        white = whitened(csm, model)
        found, information = _normal_equations(csm, model, white.rows)
        price = self.margin * jnp.sqrt(diagonal(information)) * (index != DIFFUSE)
        least = jnp.zeros_like(powers).at[:, BACKGROUND].set(_STEEPEST_FALL * powers[:, BACKGROUND])
        change = _damped_step(powers, found - price, information, least) - powers

        def cost(trial: Array) -> Array:
            loss = _pooled(self(csm, model._replace(powers=trial)), model)
            return (loss + jnp.sum(price * trial, axis=1))[:, None]

        def shorten(state: Any) -> Any:
            length, best = state
            is_better = (best == 0) & (cost(powers + length * change) < before)
            best = jnp.where(is_better, length, best)
            return (length / 2, best), jnp.any(best == 0)

        before = _pooled(white.likelihood(), model)[:, None] + jnp.vecdot(price, powers)[:, None]
        length = repeated(shorten, (1.0, jnp.zeros_like(before)), _HALVINGS)[1]
        return model._replace(powers=powers + jnp.where(length > 0, length * change, 0))


@compiled()
def fit_step(csm: Array, model: CovarianceModel, loss: LeastSquares | Likelihood) -> Array:
    """The powers after one step of the `loss`, for a search on the host."""
    return loss.step(csm, model).powers


class Whitened(NamedTuple):
    """CSMs in the channels in which a model's R is the identity. Searches start from it."""

    rows: Any  # W (F, N, N)
    csm: Any  # W C Wᴴ, which is I for a perfect model

    def likelihood(self) -> Any:
        """The value (F,) of `Likelihood`."""
        return diagonal(self.csm).sum(axis=-1) - log_determinant(self.rows)

    def along(self, responses: Any) -> tuple[Any, Any]:
        """The power (F, T) found along each of `responses` (F, N, T), and the power expected.

        They are vᴴR⁻¹C R⁻¹v and vᴴR⁻¹v. With r their ratio, a source there would have the power
        (r - 1) / expected, and would gain r - 1 - log r nats in each frame.
        """
        white = product(self.rows, responses)
        return quadratic_form(self.csm, white), floored(squared_magnitude(white).sum(axis=1))


def whitened(csm: Any, model: CovarianceModel) -> Whitened:
    rows = whitener(model.matrices())
    return Whitened(rows, transformed(rows, csm))


@jax.custom_jvp
def likelihood(csm: Array, matrices: Array) -> Array:
    """`Likelihood` of any positive definite `matrices` R."""
    rows = whitener(matrices)
    return Whitened(rows, transformed(rows, csm)).likelihood()


@likelihood.defjvp
def _likelihood_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    """tr((P - P C P) dR) + tr(P dC), with P = R⁻¹: far cheaper than through the factor."""
    (csm, matrices), (d_csm, d_matrices) = primals, tangents
    rows = whitener(matrices)
    precision = matmul(rows.conj().mT, rows)
    slope = trace_of_product(precision - transformed(precision, csm), d_matrices)
    value = trace_of_product(precision, csm) - log_determinant(rows)
    return value, slope + trace_of_product(precision, d_csm)


def _pooled(values: Any, model: CovarianceModel) -> Any:
    """The mean over the frequencies, if they share their powers."""
    return values if len(model.powers) > 1 else values.mean(axis=0, keepdims=True)


def _normal_equations(csm: Any, model: CovarianceModel, rows: Any) -> tuple[Any, Any]:
    """tr(A_i C) (F, I) and tr(A_i A_j) (F, I, I) in the channels `rows`, for R = Σ x_i A_i."""
    (noise, diffuse, waves), xp = model.parts(), namespace(csm, model)
    matrices = xp.stack(xp.broadcast_arrays(noise, diffuse, csm), axis=1)
    if rows is not None:
        matrices, waves = transformed(rows[:, None], matrices), product(rows, waves)
    # Each of those three against the background's parts, then against the sources'.
    traces = xp.concatenate(
        [
            trace_of_product(matrices[:, :, None], matrices[:, None, BACKGROUND]),
            quadratic_form(matrices, waves[:, None]),
        ],
        axis=2,
    )
    top, among_sources = traces[:, BACKGROUND], squared_magnitude(product(waves.conj().mT, waves))
    information = xp.block([[top], [top[..., BACKGROUND.stop :].mT, among_sources]])
    return _pooled(traces[:, -1], model), _pooled(information, model)


def _damped_step(powers: Any, found: Any, information: Any, least: Any) -> Any:
    """The powers ≥ `least` that best solve information @ x = found, held a little near `powers`."""
    own, xp = diagonal(information), namespace(information)
    damping = np.full(own.shape[1], _DAMPING, own.dtype)
    damping[BACKGROUND] = _BACKGROUND_DAMPING
    # On this scale every power has a curvature of 1, and an empty slot has no slope.
    size = xp.sqrt(floored(own))
    curvature = information / size[..., None] / size[:, None] + np.diag(damping)
    above = (powers - least) * size * (own > 0)
    slope = (found - times(information, powers)) / size + times(curvature, above)
    return least + nonnegative_minimum(curvature, slope) / size
