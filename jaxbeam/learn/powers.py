"""The powers of plane waves, a diffuse field and noise that best explain one band's covariances.

At each wavenumber the model is R = Σ_i x_i A_i with A = (I, K / |S|, v_1 v_1ᴴ, v_2 v_2ᴴ, ...), and
the powers x ≥ 0 are shared. The loss is the mean of log det R + tr(R⁻¹C) over the wavenumbers: the
negative log marginal likelihood of one frame, up to a constant.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import matmul, squared_magnitude

BACKGROUND = 2  # the powers start with the noise and the diffuse field
_DIFFUSE = 1
_STEEPEST_FALL = 0.1  # of those two in one step, which keeps R positive


class Band(NamedTuple):
    """Covariances C and diffuse coherences K / |S|, both (F, N, N)."""

    covariance: Any
    coherence: Any


class Whitened(NamedTuple):
    """A band as seen by one model R = L Lᴴ."""

    loss: Array
    inverse: Array  # L⁻¹
    covariance: Array  # L⁻¹ C L⁻ᴴ, which is I for a perfect model


@jax.jit
def whiten(band: Band, waves: Array, powers: Array) -> Whitened:
    """The band under the model with responses `waves` (F, N, Q) and `powers` (2 + Q,)."""
    eye = jnp.eye(waves.shape[1], dtype=waves.dtype)
    model = powers[0] * eye + powers[1] * band.coherence
    lower = jnp.linalg.cholesky(model + matmul(waves * powers[BACKGROUND:], waves.conj().mT))
    inverse = jax.vmap(lambda each: jax.scipy.linalg.solve_triangular(each, eye, lower=True))(lower)
    covariance = matmul(matmul(inverse, band.covariance), inverse.conj().mT)
    diagonal, data = (jnp.diagonal(each, axis1=1, axis2=2).real for each in (lower, covariance))
    return Whitened(jnp.sum(2 * jnp.log(diagonal) + data) / len(lower), inverse, covariance)


@jax.jit
def excess(state: Whitened, waves: Array) -> Array:
    """For each wave (F, N, Q), the power found along it over the power that the model expects."""
    white = matmul(state.inverse, waves)
    found = jnp.sum((white.conj() * matmul(state.covariance, white)).real, axis=(0, 1))
    return found / (jnp.sum(squared_magnitude(white), axis=(0, 1)) + 1e-12)


@jax.jit
def scores(band: Band, state: Whitened, waves: Array) -> tuple[Array, Array]:
    """The means of tr(R⁻¹ A_i R⁻¹ C), and of the Fisher information tr(R⁻¹ A_i R⁻¹ A_j).

    The gradient of the loss is information @ powers - found.
    """
    inverse, white = state.inverse, matmul(state.inverse, waves)
    noise, diffuse = (
        matmul(left, inverse.conj().mT) for left in (inverse, matmul(inverse, band.coherence))
    )

    def traces(matrix: Array) -> Array:
        broad = jnp.stack([jnp.sum((matrix * each.conj()).real) for each in (noise, diffuse)])
        narrow = jnp.sum((white.conj() * matmul(matrix, white)).real, axis=(0, 1))
        return jnp.concatenate([broad, narrow])

    top = jnp.stack([traces(noise), traces(diffuse)])
    among_waves = squared_magnitude(matmul(white.conj().mT, white)).sum(0)
    information = jnp.block([[top], [top[:, BACKGROUND:].T, among_waves]])
    return traces(state.covariance) / len(waves), information / len(waves)


def scoring_step(
    band: Band, state: Whitened, waves: Any, powers: np.ndarray, doubt: float
) -> tuple[Whitened, np.ndarray]:
    """One step of Fisher scoring under x ≥ 0, shortened until the loss falls.

    The step is a small non-negative least-squares problem, so idle waves get exactly zero. All
    but the diffuse field must show a share `doubt` more power than they are given. So what the
    data cannot tell from diffuse sound is taken to be diffuse.
    """
    from scipy import linalg, optimize

    found, information = (np.asarray(each, float) for each in scores(band, state, waves))
    least = np.where(np.arange(len(powers)) < BACKGROUND, _STEEPEST_FALL * powers, 0)
    scale = 1 / np.sqrt(np.diag(information) + 1e-20)
    price = doubt / scale * (np.arange(len(powers)) != _DIFFUSE)
    # Damping covers rounding, and waves that the array cannot tell apart.
    curvature = information * scale * scale[:, None] + 1e-4 * np.eye(len(powers))
    slope = scale * (found - price - information @ powers) + curvature @ ((powers - least) / scale)
    upper = linalg.cholesky(curvature)
    goal = linalg.solve_triangular(upper, slope, trans="T")
    best = least + scale * optimize.nnls(upper, goal, maxiter=30 * len(powers))[0]
    for length in (1, 0.5, 0.2, 0.05):
        trial = (powers + length * (best - powers)).astype(powers.dtype)
        following = whiten(band, waves, trial)
        if float(following.loss) + price @ (trial - powers) < float(state.loss):
            return following, trial
    return state, powers
