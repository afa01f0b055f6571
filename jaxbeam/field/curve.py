"""Values tabulated over wavenumber."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike

from jaxbeam.core.arrays import finite_array, is_traced, namespace
from jaxbeam.core.pytree import Pytree


class Curve(Pytree):
    """Values over wavenumber: linear between the entries, and held outside them.

    `curve(k)` gives the values at other wavenumbers, with the shape of `k` leading.

    Args:
        k: (K,) rising wavenumbers, in rad/m. They count as constants, and get no gradient.
        values: (K, ...), real or complex.
    """

    k: Any
    values: Any

    def __init__(self, k: ArrayLike, values: ArrayLike) -> None:
        knots, table = finite_array(k, "k"), finite_array(values, "values", allow_complex=True)
        if knots.ndim != 1 or knots.size == 0 or table.shape[:1] != knots.shape:
            raise ValueError(
                f"A table needs k of shape (K,) and values of shape (K, ...), "
                f"not {knots.shape} and {table.shape}."
            )
        if not is_traced(knots) and (np.diff(np.asarray(knots)) <= 0).any():
            raise ValueError("The wavenumbers of a table must rise; sort them and drop repeats.")
        self._set(k=knots, values=table)

    def __call__(self, k: ArrayLike) -> Array:
        return interpolate(self.k, self.values, namespace(k).asarray(k))


@jax.jit
def interpolate(knots: Any, values: Any, k: Any) -> Array:
    """`Curve(knots, values)(k)`. Knots get no gradient, or a fit would move and cross them."""
    knots, values, k = (
        jax.lax.stop_gradient(jnp.asarray(knots)),
        jnp.asarray(values),
        jnp.asarray(k),
    )
    if len(knots) == 1:
        return jnp.broadcast_to(values[0], k.shape + values.shape[1:])
    below = jnp.sum(k[..., None] >= knots[1:-1], axis=-1)
    share = (k - knots[below]) / (knots[below + 1] - knots[below])
    # Not `clip`, which halves the derivative at a knot.
    share = jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))
    share = share.reshape(k.shape + (1,) * (values.ndim - 1))
    return values[below] * (1 - share) + values[below + 1] * share
