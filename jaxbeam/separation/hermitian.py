"""Hermitian matrices held as real ones, Re + Im, since XLA multiplies real numbers far faster.

The real part is symmetric and the imaginary part antisymmetric, so their sum loses nothing, and
tr(A B) is the plain inner product of two packed matrices.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import matmul


def packed(matrices: Array) -> Array:
    return matrices.real + matrices.imag


def unpacked(matrices: Array) -> Array:
    return jax.lax.complex(matrices + matrices.mT, matrices - matrices.mT) / 2


def weighted_sums(real: Array, imag: Array, weights: Array) -> Array:
    """Σ_t w_jt x_t x_tᴴ, packed (J, D, D), from the parts (D, T) of x and `weights` (J, T)."""
    size, frames = real.shape
    left, right = ((weights[:, None] * part).reshape(-1, frames) for part in (real, imag))
    sums = matmul(left, (real - imag).T) + matmul(right, (real + imag).T)
    return sums.reshape(-1, size, size)


def filtered(filters: Array, real: Array, imag: Array) -> Array:
    """wᴴx (J, T), from `filters` (J, D) and the parts (D, T) of x."""
    a, b = filters.real, filters.imag
    both = matmul(jnp.concatenate([a, -b]), real) + matmul(jnp.concatenate([b, a]), imag)
    return jax.lax.complex(*jnp.split(both, 2))


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def times(matrices: Array, vectors: Array) -> Array:
    """For matrices so small that a sum of products beats a call to BLAS."""
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def dot(a: Array, b: Array) -> Array:
    """aᴴb over the last axis."""
    return jnp.sum(a.conj() * b, axis=-1)


def factor(matrices: Array, loading: float) -> Array:
    """L, with L Lᴴ the matrix plus `loading` times its mean diagonal, which may be zero.

    Where rounding has left a matrix indefinite even so, its loading grows until it is not.
    """
    size = matrices.shape[-1]
    mean = jnp.trace(matrices.real, axis1=-2, axis2=-1) / size

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        loadings = state[1]
        diagonal = (loadings * mean + 1e-20)[..., None, None] * jnp.eye(size, dtype=mean.dtype)
        lower = jnp.linalg.cholesky(matrices + diagonal, symmetrize_input=False)
        has_failed = jnp.isnan(lower[..., -1, -1]) & (loadings < 1)
        return lower, jnp.where(has_failed, 30 * loadings, loadings), has_failed.any()

    start = jnp.zeros_like(matrices), jnp.full_like(mean, loading), jnp.array(True)
    return jax.lax.while_loop(lambda state: state[2], attempt, start)[0]


def solved(lower: Array, right: Array) -> Array:
    """(L Lᴴ)⁻¹ right, for matrices `right`."""
    return jax.scipy.linalg.cho_solve((lower, True), right)
