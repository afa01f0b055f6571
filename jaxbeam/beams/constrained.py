"""The textbook adaptive beams: least output power under linear constraints."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float, Inexact

from jaxbeam.core.arrays import cast, finite_array, matmul, non_negative, real_dtype
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones
from jaxbeam.solve.cholesky import solve_positive
from jaxbeam.solve.estimators import Estimator, MinimumNorm
from jaxbeam.solve.weights import kernel_coefficients, unit_gain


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
    `beam_weights`.

    Args:
        covariance: $R$ (*F, N, N), the mean of $s s^H$ in the library's time sign. Or the result of
            `adapt`, or `MinimumNorm` for a diffuse field; those bring their own noise.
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

    Args:
        covariance: $R$ (*F, N, N), the mean of $s s^H$ in the library's time sign. Or the result of
            `adapt`, or `MinimumNorm` for a diffuse field; those bring their own noise.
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
    matrices = finite_array(covariance, "covariance", allow_complex=True)
    expected = (*waves.shape[:-1], len(mics))
    if matrices.shape != expected:
        raise ValueError(
            f"covariance must have shape {expected}, not {matrices.shape}; frames s (F, N, T) give "
            "one as s @ s.conj().mT / T."
        )
    load = non_negative(1e-3 if loading is None else loading, "loading")
    if jnp.shape(load) not in ((), expected[:-2]):
        raise ValueError(f"loading must be a number or one for each k, not {jnp.shape(load)}.")
    return _loaded_solve(matrices, waves, load), waves


@jax.jit
def _loaded_solve(matrices: Array, right: Array, loading: Array) -> Array:
    """(A / a + loading I)⁻¹ right, for A's mean diagonal a. Rounding sets the least load."""
    dtype, count = real_dtype(matrices, right), matrices.shape[-1]
    matrices, right, loading = cast((matrices + 0j, right + 0j, loading), dtype)
    level = jnp.trace(matrices, axis1=-2, axis2=-1).real[..., None, None] / count
    load = loading[..., None, None] + 2 * count * jnp.finfo(dtype).eps
    loaded = matrices / jnp.where(level > 0, level, 1) + load * jnp.eye(count, dtype=dtype)
    return jnp.vectorize(solve_positive, signature="(n,n),(n,b)->(n,b)")(loaded, right)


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
