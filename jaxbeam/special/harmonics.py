"""Real orthonormal spherical harmonics in any dimension, as polynomials in x, y, z, ..."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.core.arrays import cast, einsum, matmul, namespace, real_dtype, whole_number
from jaxbeam.special.sphere import (
    checked_directions,
    gegenbauer_mass,
    gegenbauer_steps,
    normalised,
    quadrature,
    sphere_area,
)

# Recurrences up to this order are written out: a loop would cost more than it saves.
_LONGEST_UNROLLED = 6


def harmonic_count(dim: int, order: int) -> int:
    """H, the number of harmonics of degree 0..order: 2 order + 1 in 2-D, (order + 1)² in 3-D."""
    if order < 0:
        return 0
    return math.comb(order + dim - 1, dim - 1) + math.comb(order + dim - 2, dim - 1)


def harmonic_dimension(dim: int, degree: int) -> int:
    """dim 𝒴_ν, the number of harmonics of one degree."""
    return harmonic_count(dim, degree) - harmonic_count(dim, degree - 1)


def harmonic_degrees(dim: int, order: int) -> np.ndarray:
    """The degree ν of each of the H harmonics."""
    return np.repeat(range(order + 1), [harmonic_dimension(dim, n) for n in range(order + 1)])


def harmonic_order(dim: int, count: int) -> int:
    """The order that has `count` harmonics."""
    order = 0
    while harmonic_count(dim, order) < count:
        order += 1
    if harmonic_count(dim, order) != count:
        fitting = ", ".join(str(harmonic_count(dim, n)) for n in range(4))
        raise ValueError(
            f"{count} coefficients fit no order in {dim}-D, where orders 0, 1, 2, 3 have "
            f"{fitting}; check that the pattern was made in {dim}-D, or pad it with zeros to "
            f"{harmonic_count(dim, order)}."
        )
    return order


def harmonics(order: int, directions: Float[ArrayLike, "... d"]) -> Float[Array, "... H"]:
    r"""The spherical harmonics $Y_{\nu\mu}(\theta)$: real, and orthonormal on the unit sphere.

    In 2-D they run 1, sin φ, cos φ, sin 2φ, and so on. In 3-D they are in ACN order, without the
    Condon-Shortley phase.

    Args:
        order: The highest degree ν.
        directions: (..., d), for any d ≥ 2. They are normalised.

    Returns:
        Their values (..., H). In 3-D, H is (order + 1)².
    """
    directions = checked_directions(directions)
    return _harmonics(whole_number(order, "order"), directions)


@functools.partial(jax.jit, static_argnums=0)
def _harmonics(order: int, directions: Array) -> Array:
    return solid_harmonics(order, normalised(cast(directions, real_dtype(directions))))


def solid_harmonics(order: int, points: Array) -> Array:
    """The harmonic polynomials y_νμ(r) = |r|^ν Y_νμ(r / |r|) at points (..., d): (..., H).

    NumPy points give NumPy values, which a program holds as a constant and need not compile.
    """
    xp, dim = namespace(points), points.shape[-1]
    if dim == 2:
        return _circular_harmonics(order, points[..., 0], points[..., 1])
    # Each is a harmonic of degree m in the other coordinates, times a polynomial in the last.
    lower, rest, m = _factor_indices(dim, order)
    polar = _polar_factors(dim, order, points[..., -1], xp.sum(points**2, axis=-1))
    polar = polar.reshape(*points.shape[:-1], (order + 1) ** 2)[..., rest * (order + 1) + m]
    return solid_harmonics(order, points[..., :-1])[..., lower] * polar


def _polar_factors(dim: int, order: int, height: Array, square: Array) -> Array:
    """Orthonormal Gegenbauer polynomials, homogeneous with `square` = |r|²: (..., degree, m)."""
    exponents = np.arange(order + 1) + (dim - 3) / 2
    steps = gegenbauer_steps(exponents, np.arange(1, order + 2)[:, None])
    below = np.vstack([np.zeros(order + 1), steps[:-1]])
    first = np.array([gegenbauer_mass(exponent) ** -0.5 for exponent in exponents])
    height, square = height[..., None], square[..., None]
    xp = namespace(height)
    start = xp.ones_like(height) * first.astype(height.dtype)
    return xp.moveaxis(_three_term(start, height, square, 1 / steps, below / steps), 0, -2)


def _circular_harmonics(order: int, x: Array, y: Array) -> Array:
    xp = namespace(x)

    def turn(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        sine, cosine = state
        return (sine * x + cosine * y, cosine * x - sine * y), xp.stack(state, axis=-1)

    pairs = _outputs(turn, (xp.zeros_like(x), xp.ones_like(x)), None, order + 1)
    values = xp.moveaxis(pairs, 0, -2).reshape(*x.shape, 2 * order + 2)[..., 1:]
    return values * np.sqrt(np.r_[0.5, np.ones(2 * order)] / np.pi).astype(x.dtype)


def _factor_indices(dim: int, order: int) -> tuple[np.ndarray, ...]:
    """For each harmonic: its factor of one dimension less, the degree left, and that factor's."""
    lower_degrees = harmonic_degrees(dim - 1, order)
    lower = [np.arange(harmonic_count(dim - 1, n)) for n in range(order + 1)]
    if dim == 3:  # ACN runs through the sines downward, then the cosines upward.
        lower = [np.r_[indices[1::2][::-1], indices[::2]] for indices in lower]
    lower_index = np.concatenate(lower)
    m = lower_degrees[lower_index]
    return lower_index, harmonic_degrees(dim, order) - m, m


def _three_term(start: Array, t: Array, square: Array, a: np.ndarray, b: np.ndarray) -> Array:
    """p_0 = start and p_{n+1} = a_n t p_n - b_n square p_{n-1}, stacked along a new first axis."""

    def step(state: tuple[Array, Array], ab: tuple[Array, Array]) -> tuple[tuple, Array]:
        below, here = state
        return (here, ab[0] * t * here - ab[1] * square * below), here

    constants = a.astype(t.dtype), b.astype(t.dtype)
    return _outputs(step, (namespace(start).zeros_like(start), start), constants, len(a))


def _outputs(step: Callable[[Any, Any], Any], state: Any, constants: Any, length: int) -> Any:
    """What `jax.lax.scan` stacks, by NumPy if the state is NumPy's."""
    if namespace(state) is jnp:
        return jax.lax.scan(step, state, constants, length, unroll=length <= _LONGEST_UNROLLED + 1)[
            1
        ]
    outputs = []
    for index in range(length):
        state, output = step(state, jax.tree.map(operator.itemgetter(index), constants))
        outputs.append(output)
    return np.stack(outputs)


def zonal(dim: int, order: int, dot: Array, square: Array | float = 1.0) -> Array:
    """Σ_μ Y_νμ(θ) y_νμ(r) for ν = 0..order, from `dot` = θ·r and `square` = |r|²: (order+1, ...).

    For a unit r that is Ψ_ν(θ, r), the reproducing kernel of the harmonics of degree ν.
    """
    sizes = np.array([harmonic_dimension(dim, n) for n in range(order + 2)], float)
    n = np.arange(1, order + 1)
    a = np.r_[1, (2 * n + dim - 2) / (n + dim - 2)] * sizes[1:] / sizes[:-1]
    b = np.r_[0, n / (n + dim - 2) * sizes[2:] / sizes[:-2]]
    start = jnp.ones_like(dot) / sphere_area(dim)
    return _three_term(start, dot, jnp.asarray(square, dot.dtype), a, b)


def harmonic_transform(
    dim: int, order: int, degree: int, dtype: np.dtype
) -> Callable[[Array], Array]:
    """f (..., Q) -> Σ_q f_q Y_νμ(θ_q) (..., H), for real f on `quadrature(dim, degree)`.

    The nodes are rings, so the sum runs around each ring and then across them: in 3-D that is
    order³ operations where the plain product takes order⁴.
    """
    ring = cast(quadrature(max(dim - 1, 2), degree)[0], dtype)
    around = solid_harmonics(order, ring)
    if dim == 2:
        return lambda values: matmul(values, around)
    heights = quadrature(dim, degree)[0][:: len(ring), -1]
    widths = (1 - heights[:, None, None] ** 2) ** (np.arange(order + 1) / 2)
    polar = _polar_factors(dim, order, *cast((heights, np.ones_like(heights)), dtype))
    across = (polar * widths.astype(dtype))[..., harmonic_degrees(dim - 1, order)]
    lower, rest, _ = _factor_indices(dim, order)

    def transform(values: Array) -> Array:
        rings = matmul(values.reshape(*values.shape[:-1], len(heights), len(ring)), around)
        return einsum("...tl,tnl->...ln", rings, across)[..., lower, rest]

    return transform


def project(
    function: Callable[[np.ndarray], ArrayLike],
    order: int,
    *,
    dim: int,
    degree: int | None = None,
) -> Inexact[Array, "... H"]:
    r"""The harmonic coefficients of any function of direction.

    $$c_{\nu\mu} = \int f(\theta) Y_{\nu\mu}(\theta) \, d\theta$$

    Args:
        function: Maps unit vectors (Q, d) to real or complex values (..., Q).
        order: The highest degree ν.
        dim: d, the dimension of space.
        degree: The result is exact if `function` is a polynomial up to this degree. By default
            order + 32, or order + 4 above 3-D.

    Returns:
        Coefficients (..., H), as `Microphones` takes them.

    Example:
        ```python
        shotgun = jb.project(lambda u: ((1 + u[:, 0]) / 2) ** 4, 4, dim=3)
        ```
    """
    order = whole_number(order, "order")
    if degree is None:
        degree = order + (32 if dim <= 3 else 4)
    nodes, weights = quadrature(dim, order + degree)
    values = jnp.asarray(function(nodes))
    if values.shape[-1:] != weights.shape:
        raise ValueError(
            f"The function turned directions {nodes.shape} into shape {values.shape}; "
            "it must give one value per direction, on its last axis."
        )
    nodes, weights = cast((nodes, weights), real_dtype(values))
    return matmul(values * weights, harmonics(order, nodes))
