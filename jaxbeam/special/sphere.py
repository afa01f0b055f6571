"""The unit sphere in any dimension: its area, directions on it, and quadrature."""

import functools
import math
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import finite_array, is_traced, namespace, whole_number


def sphere_area(dim: int) -> float:
    """|S| = 2 π^(d/2) / Γ(d/2): 2π for `dim` 2 and 4π for `dim` 3."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def checked_directions(directions: Any, name: str = "directions") -> Any:
    """`directions` as an array (..., d) of vectors that are finite and not zero."""
    directions = finite_array(directions, name)
    if directions.ndim == 0 or directions.shape[-1] < 2:
        raise ValueError(
            f"{name} must be vectors of 2 or more coordinates, not shape {directions.shape}; "
            "unit_vectors(azimuth, elevation) makes them from degrees."
        )
    if not is_traced(directions) and not np.asarray(directions).any(axis=-1).all():
        raise ValueError(f"{name} holds a zero vector, which points nowhere; give unit vectors.")
    return directions


def normalised(vectors: Any) -> Any:
    """Vectors (..., d) at unit length."""
    return vectors / namespace(vectors).linalg.norm(vectors, axis=-1, keepdims=True)


def unit_vectors(azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Float[Any, "... 3"]:
    r"""Directions from angles: $(\cos e \cos a, \cos e \sin a, \sin e)$.

    Args:
        azimuth: $a$ (...), in degrees from +x (front) toward +y (left).
        elevation: $e$ (...), in degrees up from the horizon.

    Returns:
        Unit vectors (..., 3).

    Example:
        ```python
        looks = jb.unit_vectors([30, -70])  # (2, 3)
        ```
    """
    azimuth, elevation = finite_array(azimuth, "azimuth"), finite_array(elevation, "elevation")
    if not is_traced(elevation) and (abs(np.asarray(elevation)) > 90).any():
        worst = np.ravel(elevation)[np.argmax(np.abs(elevation))]
        raise ValueError(
            f"An elevation of {worst:g}° does not exist: it runs from -90 (down) to 90 (up). "
            "For a colatitude, use 90 minus it."
        )
    xp = namespace(azimuth, elevation)
    around, up = xp.broadcast_arrays(xp.radians(azimuth), xp.radians(elevation))
    return xp.stack([xp.cos(up) * xp.cos(around), xp.cos(up) * xp.sin(around), xp.sin(up)], -1)


def angles(directions: Float[ArrayLike, "... 3"]) -> tuple[Any, Any]:
    """The azimuth and elevation of directions: the inverse of `unit_vectors`.

    Args:
        directions: (..., 3), of any length but zero.

    Returns:
        The azimuth (...) in [0, 360) and the elevation (...), in degrees. Straight up or down, the
        azimuth is 0, and so are the gradients of both.
    """
    vectors = checked_directions(directions)
    if vectors.shape[-1] != 3:
        raise ValueError(f"angles takes 3-D directions (..., 3), not shape {vectors.shape}.")
    xp = namespace(vectors)
    x, y, z = xp.moveaxis(vectors, -1, 0)
    is_pole = xp.hypot(x, y) < abs(z) * xp.finfo(z.dtype).tiny ** 0.25
    x, y = xp.where(is_pole, 1, x), xp.where(is_pole, 0, y)
    elevation = xp.where(is_pole, 90 * xp.sign(z), xp.degrees(xp.arctan2(z, xp.hypot(x, y))))
    return (xp.degrees(xp.arctan2(y, x)) + 360) % 360, elevation[()]


def even_directions(count: int) -> Float[np.ndarray, "count 3"]:
    """Directions on a Fibonacci spiral, each standing for the same area."""
    index = np.arange(count)
    height, turn = 1 - (2 * index + 1) / count, index * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def spread(count: int, dim: int) -> np.ndarray:
    """Directions (count, dim) all over the sphere: even in 3-D, and else scattered."""
    if dim == 3:
        return even_directions(count)
    return normalised(np.random.default_rng(0).normal(size=(count, dim)))


def tangents(directions: np.ndarray) -> np.ndarray:
    """Orthonormal vectors (..., d - 1, d) across each of `directions` (..., d)."""
    return np.linalg.svd(directions[..., None, :])[2][..., 1:, :]


def moved(directions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`directions` (..., d), turned along their `tangents` by small `offsets` (..., d - 1)."""
    return normalised(directions + np.sum(offsets[..., None] * tangents(directions), axis=-2))


def gegenbauer_steps(exponent: Any, n: Any) -> Any:
    """b_n in t p_n = b_{n+1} p_{n+1} + b_n p_{n-1}, for p orthonormal under (1 - t²)^exponent."""
    return np.sqrt(n * (n + 2 * exponent) / ((2 * n + 2 * exponent) ** 2 - 1))


def gegenbauer_mass(exponent: float) -> float:
    """∫ (1 - t²)^exponent dt over [-1, 1]."""
    return math.sqrt(math.pi) * math.exp(math.lgamma(exponent + 1) - math.lgamma(exponent + 1.5))


def quadrature(dim: int, degree: int) -> tuple[Float[np.ndarray, "Q d"], Float[np.ndarray, " Q"]]:
    r"""A product of Gauss rules on the unit sphere: $\sum_q w_q f(\theta_q) = \int f \, d\theta$.

    Args:
        dim: d, the dimension of space: 2 or more.
        degree: The rule is exact for every polynomial $f$ up to this degree.

    Returns:
        Nodes (Q, d) and weights (Q,) in float64, with Q = (degree + 1) (degree // 2 + 1)^(d-2).
    """
    return _quadrature(whole_number(dim, "dim", 2), whole_number(degree, "degree"))


@functools.lru_cache(maxsize=64)
def _quadrature(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    if dim == 2:
        angle = 2 * np.pi * np.arange(degree + 1) / (degree + 1)
        nodes = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        weights = np.full(degree + 1, 2 * np.pi / (degree + 1))
    else:
        # Golub and Welsch: the heights are the eigenvalues of the recurrence's matrix.
        exponent = (dim - 3) / 2
        steps = gegenbauer_steps(exponent, np.arange(1, degree // 2 + 1))
        heights, vectors = np.linalg.eigh(np.diag(steps, -1))
        ring, ring_weights = _quadrature(dim - 1, degree)
        across = np.kron(np.sqrt(1 - heights**2)[:, None], ring)
        nodes = np.column_stack([across, np.repeat(heights, len(ring))])
        weights = np.kron(gegenbauer_mass(exponent) * vectors[0] ** 2, ring_weights)
    nodes.flags.writeable = weights.flags.writeable = False
    return nodes, weights
