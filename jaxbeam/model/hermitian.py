"""Batches of small Hermitian matrices, in the forms that XLA works on fastest.

XLA multiplies real numbers far faster than complex ones, so a matrix may be packed as Re + Im. The
real part is symmetric and the imaginary part antisymmetric, so their sum loses nothing, and
tr(A B) is the plain inner product of two packed matrices.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import diagonal, namespace, product, repeated
from jaxbeam.core.floors import floored

# Of a mean diagonal: a hundred times float32's rounding error, which sums over frames can reach.
LOADING = 1e-5
_GROWTH = 30  # of a loading that proved too small


def packed(matrices: Array) -> Array:
    return matrices.real + matrices.imag


def unpacked(matrices: Array) -> Array:
    return jax.lax.complex(matrices + matrices.mT, matrices - matrices.mT) / 2


def quadratic_form(matrices: Any, columns: Any) -> Any:
    """vᴴ M v (..., Q) for each of `columns` (..., N, Q), from two real products and not four."""
    both, a, b = packed(matrices), columns.real, columns.imag
    return ((a + b) * product(both, a) + (b - a) * product(both, b)).sum(axis=-2)


def trace_of_product(a: Any, b: Any) -> Any:
    """tr(A B)."""
    return (packed(a) * packed(b)).sum(axis=(-2, -1))


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def times(matrices: Array, vectors: Array) -> Array:
    """For matrices so small that a sum of products beats a call to BLAS."""
    return (matrices * vectors[..., None, :]).sum(axis=-1)


def dot(a: Array, b: Array) -> Array:
    """aᴴb over the last axis."""
    return jnp.sum(a.conj() * b, axis=-1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def factor(matrices: Array, loading: float = LOADING) -> Array:
    """L, with L Lᴴ the matrix plus `loading` times its mean diagonal, which may be zero.

    Where rounding has left a matrix indefinite even so, its loading grows until it is not.
    """
    return _searched(matrices, loading)[0]


@factor.defjvp
def _factor_jvp(loading: float, primals: tuple[Array], tangents: tuple[Array]) -> Any:
    loadings = _searched(jax.lax.stop_gradient(primals[0]), loading)[1]
    return jax.jvp(lambda matrices: _loaded_factor(matrices, loadings), primals, tangents)


def _searched(matrices: Array, loading: float) -> tuple[Array, Array]:
    """The factors, and the loadings that they took."""

    def attempt(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        lower = _loaded_factor(matrices, loadings := state[1])
        has_failed = jnp.isnan(lower[..., -1, -1])
        return (lower, jnp.where(has_failed, _GROWTH * loadings, loadings)), has_failed.any()

    loadings = jnp.full(matrices.shape[:-2], loading, matrices.real.dtype)
    attempts = math.ceil(-math.log(loading, _GROWTH)) + 1  # the last is above 1
    return repeated(attempt, (jnp.zeros_like(matrices), loadings), attempts)


def _loaded_factor(matrices: Array, loadings: Array) -> Array:
    load = floored(loadings * jnp.mean(diagonal(matrices), axis=-1))[..., None, None]
    eye = jnp.eye(matrices.shape[-1], dtype=load.dtype)
    return jnp.linalg.cholesky(matrices + load * eye, symmetrize_input=False)


def solved(lower: Array, right: Array) -> Array:
    """(L Lᴴ)⁻¹ right, for matrices `right`."""
    return jax.scipy.linalg.cho_solve((lower, True), right)


def log_determinant(lower: Any) -> Any:
    """Of L Lᴴ."""
    return 2 * namespace(lower).log(diagonal(lower)).sum(axis=-1)
