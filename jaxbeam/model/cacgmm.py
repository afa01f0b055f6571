"""The complex angular central Gaussian mixture model (cACGMM; Ito, Araki and Nakatani).

It says whose each point of a spectrogram is, by the direction z / |z| of its M channels alone:

    p(z) ∝ Σ_j α_jt / (det B_jf (zᴴ B_jf⁻¹ z)^M).

The weights α change over time and are shared by all frequencies. With a prior on each shape B,
they keep the classes in one order at every frequency.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.core.floors import floored, floored_power
from jaxbeam.model.hermitian import factor, log_determinant, outer, packed, solved, unpacked

# Set on room7's other directions, and on simulated rooms.
_AROUND = 0.2  # diffuse power expected around a talker's direct sound; with less, the rest takes it
_PRIOR_FRAMES = 6.0  # that a shape's prior counts for
_LEAST_WEIGHT = 1e-3  # so that a class can come back


class Mixture(NamedTuple):
    """J classes at F frequencies."""

    shapes: Array  # B (F, J, M, M)
    masks: Array  # (F, J, T): each class's share of each point; zeros at first


class Directions(NamedTuple):
    """What a mixture is fitted to."""

    products: Array  # (F, M², T): z zᴴ / |z|², packed
    valid: Array  # (T,): 1 for the frames that count
    prior: Array  # (F, J, M, M): the shapes that are expected
    activity: Any = 0  # (J, T) or (F, J, T): weights known from elsewhere, added to those found
    allowed: Any = 1  # (J, T): 0 where a class is known to be silent, as in guided separation

    def sums(self, weights: Array) -> Array:
        """Σ_t w z zᴴ / |z|² (F, K, M, M), for `weights` (F, K, T)."""
        sums = matmul(weights, self.products.mT)
        return unpacked(sums.reshape(*sums.shape[:2], *self.prior.shape[2:]))


def unit_products(spectra: Array) -> Array:
    """The `products` of z (F, M, T), whose mean power is about 1."""
    real, imag, power = spectra.real, spectra.imag, squared_magnitude(spectra).sum(axis=1)
    products = real[:, :, None] * (real - imag)[:, None] + imag[:, :, None] * (real + imag)[:, None]
    return products.reshape(len(spectra), -1, spectra.shape[-1]) / floored_power(power)[:, None]


def expected_shapes(responses: Array) -> Array:
    """The `prior` (F, J + 1, M, M) of sources with `responses` (F, J, M), and of a white rest."""
    bins, _, size = responses.shape
    eye = jnp.broadcast_to(jnp.eye(size, dtype=responses.dtype), (bins, 1, size, size))
    return jnp.concatenate([outer(responses) + _AROUND * eye, eye], axis=1)


def fitted_masks(data: Directions, steps: int) -> Array:
    """(F, J, T) after so many `steps` from the prior."""
    masks = jnp.zeros((*data.prior.shape[:2], len(data.valid)), data.products.dtype)
    step = jax.checkpoint(lambda _, mixture: cacgmm_step(data, mixture))
    return jax.lax.fori_loop(0, steps, step, Mixture(data.prior, masks)).masks


def cacgmm_step(data: Directions, mixture: Mixture) -> Mixture:
    """One step of EM: the masks under the `mixture`, and the shapes that they give."""
    logs, spread = _log_densities(data, mixture)
    masks = jax.nn.softmax(logs, axis=1) * data.valid
    count = masks.sum(axis=-1)[..., None, None] + _PRIOR_FRAMES
    scatter = data.prior.shape[-1] * data.sums(masks / spread)
    return Mixture((scatter + _PRIOR_FRAMES * data.prior) / count, masks)


def cacgmm_loss(data: Directions, mixture: Mixture) -> Array:
    """The negative log likelihood (F,) of the valid frames, but for a constant."""
    return -jnp.sum(jax.nn.logsumexp(_log_densities(data, mixture)[0], axis=1) * data.valid, -1)


def _log_densities(data: Directions, mixture: Mixture) -> tuple[Array, Array]:
    """The log of each class's term of p(z), and its zᴴB⁻¹z / |z|², both (F, J, T)."""
    lower, size = factor(mixture.shapes), mixture.shapes.shape[-1]
    inverses = solved(lower, jnp.broadcast_to(jnp.eye(size, dtype=lower.dtype), lower.shape))
    spread = matmul(packed(inverses).reshape(*lower.shape[:2], -1), data.products)
    spread = floored(jnp.maximum(spread, 0), 1)
    weights = mixture.masks.mean(axis=0) + data.activity + _LEAST_WEIGHT
    weights *= data.allowed + _LEAST_WEIGHT
    logs = (
        jnp.log(weights / weights.sum(axis=-2, keepdims=True)) - log_determinant(lower)[..., None]
    )
    return logs - size * jnp.log(spread), spread
