"""How good a set of weights is."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import (
    cast,
    einsum,
    finite_array,
    non_negative,
    real_dtype,
    squared_magnitude,
)
from jaxbeam.core.pieces import checked_wavenumbers
from jaxbeam.field.kernel import kernel_matrix, response
from jaxbeam.field.microphones import Microphones, directivity_of
from jaxbeam.special.sphere import sphere_area


def _checked_weights(w: ArrayLike, mics: Microphones, k: Any) -> Array:
    values = jnp.asarray(finite_array(w, "w", allow_complex=True))
    expected = (*np.shape(checked_wavenumbers(k)[0]), len(mics))
    if values.shape[:-1] != expected:
        raise ValueError(
            f"w must have shape ({', '.join(map(str, expected))}, B) for these wavenumbers and "
            f"microphones, as weights returns it, not {values.shape}."
        )
    return values


def beam_pattern(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "Q d"],
) -> Complex[Array, "*F B Q"]:
    """y(θ) = wᴴ v(θ): the output of each beam for a unit wave from each direction."""
    w = _checked_weights(w, mics, k)
    return einsum("...nb,...nq->...bq", w.conj(), response(mics, k, directions))


def _look_power(w: Array, mics: Microphones, k: Any, directions: ArrayLike) -> Array:
    waves = response(mics, k, directions)
    if waves.shape[-1] not in (1, w.shape[-1]):
        raise ValueError(
            f"{w.shape[-1]} beams need one look direction each, or one for all, "
            f"not {waves.shape[-1]}."
        )
    return squared_magnitude(jnp.sum(w.conj() * waves, axis=-2))


def _diffuse_power(w: Array, mics: Microphones, k: Any) -> Array:
    """wᴴ K(m, m) w = ∫ |y|² dθ."""
    return einsum("...nb,...nm,...mb->...b", w.conj(), kernel_matrix(mics, mics, k), w).real


def directivity_index(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "B d"],
) -> Float[Array, "*F B"]:
    """10 log10(|S| |y(φ)|² / ∫ |y|² dθ) in dB, for each beam and its look direction φ."""
    w = _checked_weights(w, mics, k)
    ratio = _look_power(w, mics, k, directions) / _diffuse_power(w, mics, k)
    return 10 * jnp.log10(sphere_area(mics.dim) * ratio)


def white_noise_gain(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "B d"],
) -> Float[Array, "*F B"]:
    """10 log10(|y(φ)|² / wᴴw) in dB: how far a beam raises its look φ over self-noise."""
    w = _checked_weights(w, mics, k)
    return 10 * jnp.log10(_look_power(w, mics, k, directions) / squared_magnitude(w).sum(-2))


def expected_error(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    target: Microphones,
    k: Float[ArrayLike, "*F"],
    *,
    noise: Float[ArrayLike, "*F"] = 0.0,
) -> Float[Array, "*F B"]:
    """E|wᴴs - t|² / E|t|² in a diffuse field: 0 is perfect, 1 is no better than silence.

    That is (K_tt - 2 Re wᴴK(m, t) + wᴴK(m, m)w + noise |S| wᴴw) / K_tt, with `noise` the power of
    each microphone's self-noise over an omni's signal power. `MinimumNorm(noise)` minimises it.
    """
    if not isinstance(target, Microphones):
        raise TypeError(
            "expected_error needs Microphones as the target: a plane wave has no power."
        )
    w = _checked_weights(w, mics, k)
    shared = jnp.sum(w.conj() * kernel_matrix(mics, target, k), axis=-2).real
    load = jnp.asarray(non_negative(noise, "noise"))[..., None] * sphere_area(mics.dim)
    heard = _diffuse_power(w, mics, k) + load * squared_magnitude(w).sum(-2)
    return 1 + (heard - 2 * shared) / diffuse_power(target, jnp.asarray(k))


@jax.jit
def diffuse_power(mics: Microphones, k: Array) -> Array:
    """The diagonal of K(mics, mics), ∫ |ζ_n|² dθ = Σ |c_nνμ|²: (*F, N)."""
    mics, k = cast((mics, k), real_dtype(mics, k))
    directivity = directivity_of(mics)
    coefficients = directivity._expand(mics.positions, directivity._order(mics.dim))
    powers = jax.lax.map(lambda k: squared_magnitude(coefficients(k)).sum(-1), k.reshape(-1))
    return powers.reshape(*k.shape, len(mics))


def mean_normalised_error(
    estimated: Complex[ArrayLike, "... M"], reference: Complex[ArrayLike, "... M"]
) -> Float[Array, "..."]:
    """The paper's MNE in dB: the mean over the last axis of 20 log10(|estimated - p| / |p|)."""
    estimated, reference = jnp.asarray(estimated), jnp.asarray(reference)
    if estimated.shape[-1:] != reference.shape[-1:]:
        raise ValueError(
            f"The estimate {estimated.shape} and the reference {reference.shape} must hold the "
            "same points on their last axis."
        )
    ratio = squared_magnitude(estimated - reference) / squared_magnitude(reference)
    # One exact point would otherwise make the mean -inf.
    return jnp.mean(10 * jnp.log10(ratio + jnp.finfo(ratio.dtype).eps ** 2), axis=-1)
