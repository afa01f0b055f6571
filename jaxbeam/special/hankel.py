"""Outgoing waves H_{d,ν}(z) ∝ H⁽¹⁾_{ν+d/2-1}(z) / z^(d/2-1), as ratios that stay finite at 0."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import cast, squared_magnitude


def envelope(dim: int, z: Array) -> Array:
    """E in H_{d,0}(z) ∝ E(z) exp(iz) / z^(d-2), which is 1 in 3-D.

    It is Hankel's integral ∫₀^∞ e^(-u) (u (u - 2iz))^((d-3)/2) du / (d-2)!. In log u its
    singularity is π/2 off the axis for any z, so one trapezoidal rule serves them all.
    """
    step, exponent = 0.2, (dim - 3) / 2
    u = np.exp(np.arange(-80 / (dim - 1), math.log(40 + 4 * dim), step))
    u, weights = cast((u, step * np.exp(-u) * u ** (exponent + 1) / math.gamma(dim - 1)), z.dtype)
    return jnp.sum(weights * jnp.exp(exponent * jnp.log(u - 2j * z[..., None])), axis=-1)


def hankel_steps(dim: int, order: int, z: Array) -> Array:
    """z H_{ν+1}(z) / H_ν(z) for ν = 0..order, (order + 1, ...), by the stable upward recurrence."""
    first = dim - 2 - 1j * z
    if dim != 3:
        value, slope = jax.jvp(lambda z: envelope(dim, z), (z,), (z,))
        first = first - slope / value + jnp.finfo(z.dtype).tiny ** 0.25

    def step(ratio: Array, degree: Array) -> tuple[Array, Array]:
        return 2 * degree + dim - z * z / ratio, ratio

    return jax.lax.scan(step, first, jnp.arange(order + 1, dtype=z.dtype), unroll=order < 4)[1]


def proximity_gains(dim: int, order: int, z: Array, limits: np.ndarray) -> Array:
    """i^ν H_ν(z) / H_0(z) for ν = 0..order, (order + 1, ...), which tends to 1 as z grows.

    Toward z = 0 it grows as z^-ν. Past `limits` (order + 1,) it keeps its phase and falls again.
    """
    factors = -1j * z / hankel_steps(dim, order, z)[:-1]
    inverse = jnp.cumprod(jnp.concatenate([jnp.ones_like(z)[None], factors]), axis=0)
    least = (limits**-2.0).astype(z.dtype).reshape(-1, *[1] * z.ndim)
    square = squared_magnitude(inverse)
    return inverse.conj() / jnp.where(square > least, square, least)
