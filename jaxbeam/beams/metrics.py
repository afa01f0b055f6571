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
    """y(θ) = wᴴ v(θ): the output of each beam for a unit wave from each direction."""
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
    """10 log10(|S| |y(φ)|² / ∫ |y|² dθ) in dB, for each beam and its look direction φ."""
    w = checked_weights(w, mics, k)
    ratio = _look_power(w, mics, k, directions) / output_power(w, mics, k)
    return 10 * jnp.log10(sphere_area(mics.dim) * ratio)


def white_noise_gain(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "B d"],
) -> Float[Array, "*F B"]:
    """10 log10(|y(φ)|² / wᴴw) in dB: how far a beam raises its look φ over self-noise."""
    w = checked_weights(w, mics, k)
    return 10 * jnp.log10(_look_power(w, mics, k, directions) / squared_magnitude(w).sum(-2))
