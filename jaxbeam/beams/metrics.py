"""How good a beam is."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import (
    einsum,
    squared_magnitude,
)
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones
from jaxbeam.solve.errors import checked_weights, output_power
from jaxbeam.special.sphere import sphere_area


def beam_pattern(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "Q d"],
) -> Complex[Array, "*F B Q"]:
    r"""The output of each beam for a unit wave from each direction.

    $$y(\theta) = w^H v(\theta)$$

    Args:
        w: Weights (*F, N, B).
        mics: The array of N microphones.
        k: A scalar or (F,), in rad/m.
        directions: Where the waves come from, (Q, d).

    Returns:
        Complex gains (*F, B, Q), with the phase of the wave at the origin.
    """
    w = checked_weights(w, mics, k)
    return einsum("...nb,...nq->...bq", w.conj(), response(mics, k, directions))


def _look_power(w: Array, mics: Microphones, k: Any, directions: ArrayLike) -> Array:
    waves = response(mics, k, directions)
    if waves.shape[-1] not in (1, w.shape[-1]):
        raise ValueError(
            f"{w.shape[-1]} beams need one look direction each, or one for all, "
            f"not {waves.shape[-1]}."
        )
    return squared_magnitude(jnp.sum(w.conj() * waves, axis=-2))


def directivity_index(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "B d"],
) -> Float[Array, "*F B"]:
    r"""How far each beam raises its look direction over a diffuse field.

    $$10 \log_{10} \frac{|S|\, |y(\varphi)|^2}{\int |y|^2 d\theta}$$

    In float32, its gradient in position is within 2 % for weights with λ of 1e-4 or more.

    Args:
        w: Weights (*F, N, B).
        mics: The array of N microphones.
        k: A scalar or (F,), in rad/m.
        directions: Each beam's look direction $\varphi$ (B, d), or one for all (1, d).

    Returns:
        The index in dB, (*F, B).
    """
    w = checked_weights(w, mics, k)
    ratio = _look_power(w, mics, k, directions) / output_power(w, mics, k)
    return 10 * jnp.log10(sphere_area(mics.dim) * ratio)


def white_noise_gain(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "B d"],
) -> Float[Array, "*F B"]:
    r"""How far each beam raises its look direction over the microphones' self-noise.

    $$10 \log_{10} \frac{|y(\varphi)|^2}{w^H w}$$

    Args:
        w: Weights (*F, N, B).
        mics: The array of N microphones.
        k: A scalar or (F,), in rad/m.
        directions: Each beam's look direction $\varphi$ (B, d), or one for all (1, d).

    Returns:
        The gain in dB, (*F, B).
    """
    w = checked_weights(w, mics, k)
    return 10 * jnp.log10(_look_power(w, mics, k, directions) / squared_magnitude(w).sum(-2))
