"""Where the fit starts: whose each point of the spectrogram is, judged by its direction.

A mixture of complex angular Gaussians (Ito, Araki and Nakatani), with one class for each talker
and one for the diffuse rest. The array's response keeps the classes in order at every frequency.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.separation.hermitian import factor, outer, packed, solved, unpacked

_DIFFUSE = 0.2  # the power expected around a talker's direct sound; with less, the rest takes it
_PRIOR_FRAMES = 6.0
_STEPS = 8


def classify(
    spectra: Array, responses: Array, valid: Array, hint: Array
) -> tuple[Array, Array, Array]:
    """Shares (F, J + 1, T), their mean over F, and each class's Σ_t share z zᴴ (F, J + 1, M, M).

    `spectra` z (F, M, T) and `responses` (F, J, M) are in channels in which the diffuse field is
    white. Only `valid` frames (T,) count. `hint` (J + 1, T) is another band's mean, or zeros.
    """
    bins, size, frames = spectra.shape
    eye = jnp.broadcast_to(jnp.eye(size, dtype=spectra.dtype), (bins, len(hint), size, size))
    prior = jnp.concatenate([outer(responses) + _DIFFUSE * eye[:, 1:], eye[:, :1]], axis=1)
    power = squared_magnitude(spectra).sum(axis=1, keepdims=True) + 1e-20
    real, imag = spectra.real, spectra.imag
    products = real[:, :, None] * (real - imag)[:, None] + imag[:, :, None] * (real + imag)[:, None]
    products = products.reshape(bins, -1, frames) / power

    def sums(weights: Array) -> Array:
        return unpacked(matmul(weights, products.mT).reshape(prior.shape))

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        shapes, shares = state
        lower = factor(shapes, 1e-5)
        spread = matmul(packed(solved(lower, eye)).reshape(bins, len(hint), -1), products)
        spread = jnp.maximum(spread, 1e-9)
        volume = 2 * jnp.log(jnp.diagonal(lower, axis1=-2, axis2=-1).real).sum(axis=-1)
        activity = jnp.log(shares.mean(axis=0) + hint + 1e-3)
        shares = jax.nn.softmax(activity - size * jnp.log(spread) - volume[..., None], axis=1)
        shares = shares * valid
        count = shares.sum(axis=-1)[..., None, None] + _PRIOR_FRAMES
        return (size * sums(shares / spread) + _PRIOR_FRAMES * prior) / count, shares

    start = jnp.zeros((bins, *hint.shape), power.dtype)
    shares = jax.lax.fori_loop(0, _STEPS, step, (prior, start))[1]
    return shares, shares.mean(axis=0), sums(shares * power)
