"""How far an estimate is, or may be expected to be, from what it estimates."""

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
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones, checked_wavenumbers, directivity_of
from jaxbeam.special.sphere import sphere_area


def checked_weights(w: ArrayLike, mics: Microphones, k: Any) -> Array:
    values = jnp.asarray(finite_array(w, "w", allow_complex=True))
    expected = (*np.shape(checked_wavenumbers(k)[0]), len(mics))
    if values.shape[:-1] != expected:
        raise ValueError(
            f"w must have shape ({', '.join(map(str, expected))}, B) for these wavenumbers and "
            f"microphones, as weights returns it, not {values.shape}."
        )
    return values


def output_power(w: Array, mics: Microphones, k: Any) -> Array:
    """wᴴ K(m, m) w = ∫ |y|² dθ."""
    return einsum("...nb,...nm,...mb->...b", w.conj(), kernel_matrix(mics, mics, k), w).real


def expected_error(
    w: Complex[ArrayLike, "*F N B"],
    mics: Microphones,
    target: Microphones,
    k: Float[ArrayLike, "*F"],
    *,
    noise: Float[ArrayLike, "*#F"] = 0.0,
) -> Float[Array, "*F B"]:
    r"""The mean squared error of weights in a diffuse field, over the target's power.

    $$(K_{tt} - 2 \operatorname{Re} w^H K(m, t) + w^H (K(m, m) + \sigma^2 |S| I) w) / K_{tt}$$

    The weights of `MinimumNorm(noise)` minimise it.

    Args:
        w: Weights (*F, N, B).
        mics: The array of N microphones.
        target: The B microphones that the weights stand for.
        k: A scalar or (F,), in rad/m.
        noise: $\sigma^2$, each microphone's self-noise over an omni's signal power: a number or
            (F,).

    Returns:
        A ratio of powers, (*F, B): 0 is perfect, and 1 is no better than silence.
    """
    if not isinstance(target, Microphones):
        raise TypeError(
            "expected_error needs Microphones as the target: "
            "a wave or a source has no power in a diffuse field."
        )
    w = checked_weights(w, mics, k)
    shared = jnp.sum(w.conj() * kernel_matrix(mics, target, k), axis=-2).real
    load = jnp.asarray(non_negative(noise, "noise"))[..., None] * sphere_area(mics.dim)
    heard = output_power(w, mics, k) + load * squared_magnitude(w).sum(-2)
    return 1 + (heard - 2 * shared) / diffuse_power(target, jnp.asarray(k))


@jax.jit
def diffuse_power(mics: Microphones, k: Array) -> Array:
    """The diagonal of K(mics, mics), ∫ |ζ_n|² dθ = Σ |c_nνμ|²: (*F, N)."""
    mics, k = cast((mics, k), real_dtype(mics, k))
    directivity = directivity_of(mics)
    coefficients = directivity.expand(mics.positions, directivity.highest_degree(mics.dim))
    powers = jax.lax.map(lambda k: squared_magnitude(coefficients(k)).sum(-1), k.reshape(-1))
    return powers.reshape(*k.shape, len(mics))


def mean_normalised_error(
    estimated: Complex[ArrayLike, "... M"], reference: Complex[ArrayLike, "... M"]
) -> Float[Array, "..."]:
    r"""The paper's MNE of an estimated field.

    $$\frac{1}{M} \sum_m 20 \log_{10} \frac{|\hat p_m - p_m|}{|p_m|}$$

    Args:
        estimated: The values $\hat p$ at M points, (..., M).
        reference: The true values $p$ there, (..., M).

    Returns:
        The error in dB, (...).
    """
    estimated, reference = jnp.asarray(estimated), jnp.asarray(reference)
    if estimated.shape[-1:] != reference.shape[-1:]:
        raise ValueError(
            f"The estimate {estimated.shape} and the reference {reference.shape} must hold the "
            "same points on their last axis."
        )
    ratio = squared_magnitude(estimated - reference) / squared_magnitude(reference)
    # One exact point would otherwise make the mean -inf.
    return jnp.mean(10 * jnp.log10(ratio + jnp.finfo(ratio.dtype).eps ** 2), axis=-1)
