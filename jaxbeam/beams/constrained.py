"""The textbook adaptive beams: least output power under linear constraints."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float, Inexact

from jaxbeam.audio.spectra import checked_steering
from jaxbeam.core.arrays import cast, finite_array, matmul, real_dtype
from jaxbeam.core.floors import unit_of
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones
from jaxbeam.model.definite import checked_covariance, checked_loading, loaded_noise
from jaxbeam.solve.cholesky import solve_each
from jaxbeam.solve.estimators import Estimator, MinimumNorm
from jaxbeam.solve.weights import kernel_coefficients, unit_gain

_LOADING = 1e-3  # an allowance for responses that are not quite the model's


def mvdr_weights(
    covariance: Complex[ArrayLike, "*F N N"] | MinimumNorm,
    mics: Microphones,
    directions: Float[ArrayLike, "B d"],
    k: Float[ArrayLike, "*F"],
    *,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N B"]:
    r"""Beams with the least output power at gain 1 toward each direction, heard at the origin.

    $$w = R^{-1} v \,/\, (v^H R^{-1} v)$$

    If $R$ holds the wanted source, any error in $v$ cancels it: take $R$ from a pause, or use
    `beam_weights`. A negative eigenvalue of $R$, as a difference of covariances has, counts as 0.
    `rtf_weights` aims at a near point or a measured response.

    Args:
        covariance: $R$ (*F, N, N), the mean of $s s^H$ from `covariance`. Or the result of `adapt`,
            or `MinimumNorm` for a diffuse field; those bring their own noise.
        mics: The array of N microphones.
        directions: Where to look, (B, d).
        k: A scalar or (F,), in rad/m.
        loading: The share of $R$'s mean diagonal that is added to its diagonal: a number or (F,),
            by default 1e-3.

    Returns:
        The weights (*F, N, B).
    """
    return unit_gain(*_solved(covariance, response(mics, k, directions), mics, k, loading))


def lcmv_weights(
    covariance: Complex[ArrayLike, "*F N N"] | MinimumNorm,
    mics: Microphones,
    directions: Float[ArrayLike, "C d"],
    gains: Inexact[ArrayLike, "B C"],
    k: Float[ArrayLike, "*F"],
    *,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N B"]:
    """Beams with the least output power that have given gains toward C directions.

    $$w = R^{-1} V (V^H R^{-1} V)^{-1} G^H$$

    Where the array cannot tell directions apart, as at k = 0, their gains are met on average.
    A negative eigenvalue of $R$ counts as 0.

    Args:
        covariance: $R$ (*F, N, N), the mean of $s s^H$ from `covariance`. Or the result of `adapt`,
            or `MinimumNorm` for a diffuse field; those bring their own noise.
        mics: The array of N microphones.
        directions: Those of the constraints (C, d), whose responses are $V$.
        gains: $G$ (B, C), a row for each beam: `[[1, 0]]` passes the first direction and nulls the
            second.
        k: A scalar or (F,), in rad/m.
        loading: The share of $R$'s mean diagonal that is added to its diagonal: a number or (F,),
            by default 1e-3.

    Returns:
        The weights (*F, N, B).
    """
    waves, wanted = response(mics, k, directions), finite_array(gains, "gains", allow_complex=True)
    count = waves.shape[-1]
    if wanted.ndim != 2 or wanted.shape[1] != count:
        raise ValueError(
            f"gains must have shape (beams, {count}), a row for each beam and a column for each "
            f"direction, not {wanted.shape}; write one beam as [[1, 0, ...]]."
        )
    if count > len(mics):
        raise ValueError(f"{len(mics)} microphones cannot meet {count} constraints; give fewer.")
    return _constrained(*_solved(covariance, waves, mics, k, loading), wanted)


def rtf_weights(
    noise: Complex[ArrayLike, "*F N N"],
    steering: Complex[ArrayLike, "*F N B"],
    *,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N B"]:
    r"""MVDR toward any steering vector: a relative transfer function, or a near point's response.

    $$w = R^{-1} v \,/\, (v^H R^{-1} v)$$

    Args:
        noise: $R$ (*F, N, N), from `covariance`. A negative eigenvalue counts as 0.
        steering: $v$ (*F, N, B): from `rtf`, or `kernel_matrix(mics, PointSources(points), k)`.
        loading: The share of $R$'s mean diagonal that is added to its diagonal: a number or (F,),
            by default 1e-3.

    Returns:
        The weights (*F, N, B). They are zero where $v$ is.
    """
    matrices = checked_covariance(noise, "noise")
    vectors = checked_steering(steering, matrices.shape[:-1])
    unit = unit_of(jnp.abs(vectors).max(axis=-2, keepdims=True))
    solved = _loaded_solve(matrices, vectors / unit, checked_loading(loading, matrices, _LOADING))
    return unit_gain(solved, vectors / unit) / unit


def _solved(
    covariance: Any, waves: Array, mics: Microphones, k: Any, loading: Any
) -> tuple[Array, Array]:
    """R⁻¹V, up to a factor, and V with any gains that an estimator knows."""
    if isinstance(covariance, MinimumNorm):
        if loading is not None:
            raise ValueError("An estimator's reg is its loading; leave out loading.")
        solve = jax.vmap(lambda wave: kernel_coefficients(wave, mics, k, covariance), -1, -1)
        gains = covariance.as_heard(jnp.ones_like(waves.real))
        return solve(gains * waves) / jnp.where(gains > 0, gains, 1), gains * waves
    if isinstance(covariance, Estimator):
        raise TypeError("Collocation has no covariance; pass MinimumNorm, or the result of adapt.")
    matrices = checked_covariance(covariance, "covariance", (*waves.shape[:-1], len(mics)))
    return _loaded_solve(matrices, waves, checked_loading(loading, matrices, _LOADING)), waves


@jax.jit
def _loaded_solve(matrices: Array, right: Array, loading: Array) -> Array:
    matrices, right = cast((matrices + 0j, right + 0j), real_dtype(matrices, right))
    return solve_each(loaded_noise(matrices, loading), right)


@jax.jit
def _constrained(solved: Array, waves: Array, gains: Array) -> Array:
    # A unit diagonal keeps the small system well scaled, however loud each direction is.
    gram = matmul(waves.conj().mT, solved)
    power = jnp.diagonal(gram, axis1=-2, axis2=-1).real
    scale = jax.lax.rsqrt(jnp.where(power > 0, power, 1))[..., None]
    right = scale * cast(gains, real_dtype(gram)).conj().T
    # The rounding error of R⁻¹V can leave this matrix slightly indefinite, so no Cholesky.
    load = 8 * len(gains.T) * jnp.finfo(power.dtype).eps * jnp.eye(len(gains.T), dtype=power.dtype)
    return matmul(solved, scale * jnp.linalg.solve(gram * scale * scale.mT + load, right))
