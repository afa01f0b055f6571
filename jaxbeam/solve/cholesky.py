"""The Hermitian positive-definite solve."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax.linalg import triangular_solve

from jaxbeam.core.arrays import matmul
from jaxbeam.core.pieces import worth_saving


def conjugate_factor(matrix: Array) -> Array:
    """conj(L), with L Lᴴ = matrix. Its memory is in LAPACK's order, so nothing is transposed."""
    return jnp.linalg.cholesky(matrix.mT, symmetrize_input=False)


def solve_positive(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right for (N, N) and (N, B). Derivatives reuse the factor, not differentiate it."""
    if jnp.iscomplexobj(right) and not jnp.iscomplexobj(matrix):
        parts = _solve(matrix, jnp.concatenate([right.real, right.imag], axis=1))
        return jax.lax.complex(*jnp.split(parts, 2, axis=1))
    return _solve(matrix, right.astype(matrix.dtype))


def solve_each(matrices: Array, right: Array) -> Array:
    """`solve_positive` for (..., N, N) and (..., N, B)."""
    return jnp.vectorize(solve_positive, signature="(n,n),(n,b)->(n,b)")(matrices, right)


@jax.custom_jvp
def _solve(matrix: Array, right: Array) -> Array:
    return _substitute(conjugate_factor(matrix), right)


@_solve.defjvp
def _solve_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    matrix, right = primals
    factor = worth_saving(conjugate_factor(jax.lax.stop_gradient(matrix)))

    def solve(values: Array) -> Array:
        return jax.lax.custom_linear_solve(
            lambda x: matmul(matrix, x),
            values,
            lambda _, b: _substitute(factor, b),
            lambda _, b: _substitute(factor, b.conj()).conj(),
        )

    solution = worth_saving(solve(right))
    return solution, solve(tangents[1] - matmul(tangents[0], solution))


def _substitute(factor: Array, right: Array) -> Array:
    # From the right side, which BLAS does faster.
    half = triangular_solve(factor, right.T, lower=True, transpose_a=True, conjugate_a=True)
    return triangular_solve(factor, half, lower=True).T
