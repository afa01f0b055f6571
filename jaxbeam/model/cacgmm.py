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
from jaxbeam.core.floors import floored
from jaxbeam.model.hermitian import factor, log_determinant, packed, solved, unpacked

# Set on room7's other directions, and on simulated rooms.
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
    activity: Any = 0  # (J, T): weights known from elsewhere, which are added to those found

    def sums(self, weights: Array) -> Array:
        """Σ_t w z zᴴ / |z|² (F, J, M, M), for `weights` (F, J, T)."""
        return unpacked(matmul(weights, self.products.mT).reshape(self.prior.shape))


def unit_products(spectra: Array) -> Array:
    """The `products` of z (F, M, T)."""
    real, imag, power = spectra.real, spectra.imag, squared_magnitude(spectra).sum(axis=1)
    products = real[:, :, None] * (real - imag)[:, None] + imag[:, :, None] * (real + imag)[:, None]
    return products.reshape(len(spectra), -1, spectra.shape[-1]) / floored(power)[:, None]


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
    logs = jnp.log(weights / weights.sum(axis=0)) - log_determinant(lower)[..., None]
    return logs - size * jnp.log(spread), spread
