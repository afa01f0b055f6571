"""Rotations of space, and of functions given by harmonic coefficients."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.core.arrays import cast, finite_array, is_traced, matmul, namespace, real_dtype
from jaxbeam.special.harmonics import harmonic_count, harmonic_order, solid_harmonics
from jaxbeam.special.sphere import quadrature


def rotation_matrix(
    yaw: ArrayLike, pitch: ArrayLike = 0.0, roll: ArrayLike = 0.0
) -> Float[Any, "... 3 3"]:
    """The rotation that rolls about the front (+x), and then turns the front to a direction.

    Args:
        yaw: The direction's azimuth (...), in degrees.
        pitch: Its elevation (...), in degrees.
        roll: In degrees (...); a positive one raises the left side.

    Returns:
        Matrices (..., 3, 3), whose columns are the new front, left and up.
    """
    turns = [finite_array(angle, "An angle") for angle in (yaw, pitch, roll)]
    xp = namespace(turns)
    radians = xp.radians(xp.stack(xp.broadcast_arrays(*turns)))
    (ca, ce, cr), (sa, se, sr) = xp.cos(radians), xp.sin(radians)
    front = xp.stack([ce * ca, ce * sa, se], axis=-1)
    left = xp.stack([-sa, ca, xp.zeros_like(ca)], axis=-1)
    up, cr, sr = xp.cross(front, left), cr[..., None], sr[..., None]
    return xp.stack([front, cr * left + sr * up, cr * up - sr * left], axis=-1)


def rotate(
    coefficients: Inexact[ArrayLike, "... H"], rotation: Float[ArrayLike, "d d"]
) -> Inexact[Array, "... H"]:
    r"""Turn a pattern: $\zeta'(R\theta) = \zeta(\theta)$.

    Args:
        coefficients: (..., H), in `harmonics`.
        rotation: An orthogonal matrix $R$ (d, d), such as one from `rotation_matrix`.

    Returns:
        The coefficients (..., H) of the turned pattern.
    """
    values = finite_array(coefficients, "coefficients", allow_complex=True)
    matrix = finite_array(rotation, "rotation")
    if values.ndim == 0 or matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] >= 2:
        raise ValueError(
            f"rotate takes coefficients (..., H) and one matrix (d, d), not {values.shape} and "
            f"{matrix.shape}; use vmap for several rotations."
        )
    if not is_traced(matrix) and not np.allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-3):
        raise ValueError("The rotation is not orthogonal; rotation_matrix makes one from degrees.")
    return _rotate(values, matrix, harmonic_order(len(matrix), values.shape[-1]))


@functools.partial(jax.jit, static_argnums=2)
def _rotate(coefficients: Array, rotation: Array, order: int) -> Array:
    dim, dtype = len(rotation), real_dtype(coefficients, rotation)
    nodes, weights, rotation = cast((*quadrature(dim, 2 * order), rotation), dtype)
    before, after = solid_harmonics(order, jnp.stack([nodes, matmul(nodes, rotation.T)]))
    # Degrees do not mix, so the matrix is block diagonal.
    blocks = [slice(harmonic_count(dim, n - 1), harmonic_count(dim, n)) for n in range(order + 1)]
    turned = [
        matmul(coefficients[..., b], matmul(before[:, b].T * weights, after[:, b])) for b in blocks
    ]
    return jnp.concatenate(turned, axis=-1)
