"""A quadratic's least value over x ≥ 0, which is what keeps powers from going negative."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.floors import floored
from jaxbeam.model.hermitian import solved, times


def nonnegative_minimum(curvature: Array, slope: Array) -> Array:
    """The x ≥ 0 (..., I) with the least xᵀ A x / 2 - bᵀx, for positive definite A (..., I, I).

    By block principal pivoting (Júdice and Pires): solve for the free entries, then free or fix all
    that have the wrong sign; or only the last of them, unless their number is the lowest yet.
    """
    size = slope.shape[-1]
    eye, index = jnp.eye(size, dtype=slope.dtype), jnp.arange(size)
    rounding = floored(0 * slope, abs(slope).max(axis=-1, keepdims=True))

    def exchange(state: Any) -> Any:
        _, is_free, fewest, _, turn = state
        among = jnp.where(is_free[..., None] & is_free[..., None, :], curvature, eye)
        lower = jnp.linalg.cholesky(among, symmetrize_input=False)
        x = solved(lower, (slope * is_free)[..., None])[..., 0]
        is_wrong = jnp.where(is_free, x < 0, slope - times(curvature, x) > rounding)
        count = is_wrong.sum(axis=-1, keepdims=True)
        is_last = index == jnp.max(index * is_wrong, axis=-1, keepdims=True)
        is_free ^= is_wrong & ((count < fewest) | is_last)
        return x, is_free, jnp.minimum(count, fewest), is_wrong.any(), turn + 1

    fewest = jnp.full((*slope.shape[:-1], 1), size + 1, index.dtype)
    start = 0 * slope, slope > 0, fewest, jnp.array(True), jnp.zeros((), index.dtype)
    # Rounding may keep an entry that is all but zero from ever settling.
    x = jax.lax.while_loop(lambda state: state[3] & (state[4] < 4 * size), exchange, start)[0]
    return jnp.maximum(x, 0)
