"""Polynomials Σ c_α r^α, as dicts from multi-index α to c_α: their harmonic form, and g(D)."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Inexact

from jaxbeam.core.arrays import (
    cast,
    einsum,
    finite_array,
    is_traced,
    namespace,
    real_dtype,
    whole_number,
)
from jaxbeam.special.harmonics import (
    harmonic_degrees,
    harmonic_dimension,
    harmonic_order,
    harmonics,
)
from jaxbeam.special.sphere import quadrature, sphere_area

MultiIndex = tuple[int, ...]
Polynomial = Mapping[MultiIndex, Any]

# Each level of nested autodiff multiplies the program by two or three.
HIGHEST_DERIVATIVE = 8


def space_dimensions(dim: int, degree: int) -> tuple[int, int]:
    r"""How many monomials, and how many harmonics, have exactly one degree.

    Args:
        dim: d, the dimension of space.
        degree: ν.

    Returns:
        The two counts: $\binom{d + \nu - 1}{\nu}$, and that less the same for ν - 2.
    """
    dim, degree = whole_number(dim, "dim", 2), whole_number(degree, "degree")
    return math.comb(dim + degree - 1, degree), harmonic_dimension(dim, degree)


def multi_indices(dim: int, order: int) -> list[MultiIndex]:
    """Every α with |α| ≤ order, by rising degree."""
    return [
        tuple(axes.count(axis) for axis in range(dim))
        for degree in range(order + 1)
        for axes in itertools.combinations_with_replacement(range(dim), degree)
    ]


def _terms(polynomial: Polynomial) -> tuple[list[MultiIndex], Any]:
    """The M multi-indices of a checked polynomial, and its coefficients as one array (..., M)."""
    keys = list(polynomial) if isinstance(polynomial, Mapping) else []
    lengths = {len(key) if isinstance(key, tuple) else 0 for key in keys}
    if len(lengths) != 1 or min(lengths) < 2:
        raise ValueError(
            "A polynomial is a dict from tuples of d ≥ 2 exponents, all of one length, to "
            "coefficients: {(0, 0, 0): 1, (2, 0, 1): 3} is 1 + 3x²z."
        )
    indices = [tuple(whole_number(n, "An exponent") for n in key) for key in keys]
    values = [
        finite_array(polynomial[key], f"The coefficient of {key}", allow_complex=True)
        for key in keys
    ]
    if len({value.shape for value in values} - {()}) > 1:
        raise ValueError("The coefficients of a polynomial must be numbers or arrays of one shape.")
    xp = namespace(values)
    return indices, xp.stack(xp.broadcast_arrays(*values), axis=-1)


@functools.lru_cache(maxsize=32)
def _moments(dim: int, order: int) -> np.ndarray:
    """∫ θ^α Y_νμ(θ) dθ for |α|, ν ≤ order: (M, H), in float64 whatever the caller's precision."""
    nodes, weights = quadrature(dim, 2 * order)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        basis = np.asarray(harmonics(order, nodes))
    monomials = np.array([np.prod(nodes**alpha, axis=1) for alpha in multi_indices(dim, order)])
    moments = monomials * weights @ basis
    return np.where(abs(moments) > 1e-14 * (abs(monomials) @ weights)[:, None], moments, 0)


def harmonic_monomials(dim: int, order: int) -> np.ndarray:
    """The coefficient of each r^α in each harmonic polynomial y_νμ: (M, H).

    It is D^α y / α!, and for a harmonic y of degree ν = |α|, D^α y is the moment ∫ θ^α y dθ times
    d (d + 2) ... (d + 2ν - 2) / |S|.
    """
    indices = multi_indices(dim, order)
    factors = [
        math.prod(range(dim, dim + 2 * sum(alpha), 2)) / math.prod(map(math.factorial, alpha))
        for alpha in indices
    ]
    same_degree = np.sum(indices, axis=1)[:, None] == harmonic_degrees(dim, order)
    return _moments(dim, order) * same_degree * np.c_[factors] / sphere_area(dim)


def _times(values: Any, table: np.ndarray) -> Any:
    """values @ table, as the kind of array that `values` is and at its precision."""
    if isinstance(values, np.ndarray):
        return (values @ table).astype(values.dtype)
    return einsum("...i,ij->...j", values, cast(table, real_dtype(values)))


def from_polynomial(polynomial: Polynomial) -> Inexact[Any, "... H"]:
    r"""Harmonic coefficients of the pattern $\zeta(\theta) = \sum_\alpha c_\alpha \theta^\alpha$.

    Args:
        polynomial: From exponents to coefficients: {(0, 0, 0): 0.5, (1, 0, 0): 0.5} is a cardioid
            facing +x. Coefficients that are arrays (N,) give N patterns.

    Returns:
        Coefficients (H,) or (N, H) up to the polynomial's degree, as `Microphones` takes them.
    """
    indices, values = _terms(polynomial)
    dim, order = len(indices[0]), max(map(sum, indices))
    rows = {alpha: row for row, alpha in enumerate(multi_indices(dim, order))}
    return _times(values, _moments(dim, order)[[rows[alpha] for alpha in indices]])


def to_polynomial(coefficients: Inexact[ArrayLike, "... H"], *, dim: int) -> dict:
    r"""The harmonic polynomial $\sum c_{\nu\mu} y_{\nu\mu}(r)$ that is a pattern on the sphere.

    Args:
        coefficients: (..., H), in `harmonics`.
        dim: The pattern's dimension.

    Returns:
        A dict from exponents to coefficients (...), without the terms that are visibly zero.
    """
    values = finite_array(coefficients, "coefficients", allow_complex=True)
    if not values.ndim:
        raise ValueError("coefficients must have shape (..., H), not be a single number.")
    dim = whole_number(dim, "dim", 2)
    order = harmonic_order(dim, values.shape[-1])
    table = harmonic_monomials(dim, order).T
    terms = _times(values, table)
    kept = np.ones(table.shape[1], bool)
    if not is_traced(terms):
        sizes = abs(np.asarray(values))
        rounding = 16 * np.finfo(terms.dtype).eps * sizes.max(-1, keepdims=True) * abs(table).sum(0)
        kept = (abs(np.asarray(terms)) > rounding).reshape(-1, len(kept)).any(axis=0)
        kept[0] |= not kept.any()
    indices = multi_indices(dim, order)
    return {indices[n]: terms[..., n][()] for n in np.flatnonzero(kept)}


def _derivatives(
    function: Callable[[Array], Any], point: Array, tangents: Sequence[Array]
) -> Array:
    """f and its derivatives along the first 1, 2, ... of the tangents, on a new first axis."""
    if len(tangents) > HIGHEST_DERIVATIVE:
        raise ValueError(
            f"Derivatives of order {len(tangents)} are too costly for nested autodiff; "
            f"keep the degree at {HIGHEST_DERIVATIVE} or less."
        )

    def nested(x: Array, depth: int) -> tuple[Array, list[Array]]:
        if depth == 0:
            return jnp.asarray(function(x)) * 1.0, []
        inner = functools.partial(nested, depth=depth - 1)
        value, slope, lower = jax.jvp(inner, (x,), (tangents[depth - 1],), has_aux=True)
        return slope, [*lower, value]

    try:
        highest, lower = nested(point, len(tangents))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise ValueError(
            "The function is differentiated by JAX, so it cannot pass its arguments to NumPy, "
            "SciPy or math, or branch on them; write it with jax.numpy (jnp.exp, jnp.where)."
        ) from error
    if highest.ndim:
        raise ValueError(
            f"The function must give one number at one point, not shape {highest.shape}; "
            "use vmap for several."
        )
    return jnp.stack([*lower, highest])


def partial_derivatives(
    function: Callable[[Array], Any], point: Array, indices: Sequence[MultiIndex]
) -> Array:
    """D^α f at one point (d,) for each multi-index, (M,), from one nested pass of autodiff."""
    degrees, axes = np.sum(indices, axis=1), np.eye(len(point), dtype=point.dtype)
    steps = np.zeros((degrees.max(), len(indices), len(point)), point.dtype)
    for row, alpha in enumerate(indices):
        steps[: degrees[row], row] = np.repeat(axes, alpha, axis=0)
    along = jax.vmap(lambda tangents: _derivatives(function, point, list(tangents)), 1, 1)
    return along(steps)[degrees, np.arange(len(indices))]


def _operator(indices: list[MultiIndex], values: Any, terms: Callable[[Array], Array]) -> Callable:
    """points (..., d) -> Σ_α c_α terms(point)_α, with the shape of the coefficients trailing."""
    dim = len(indices[0])

    @jax.jit
    def at(points: Array) -> Array:
        points, scales = cast((points, values), real_dtype(points))
        total = einsum("pm,...m->p...", jax.vmap(terms)(points.reshape(-1, dim)), scales)
        return total.reshape(points.shape[:-1] + total.shape[1:])

    def checked(points: ArrayLike) -> Array:
        array = finite_array(points, "points")
        if array.shape[-1:] != (dim,):
            raise ValueError(
                f"A polynomial in {dim} variables needs points (..., {dim}), not {array.shape}."
            )
        return at(array)

    return checked


def differentiate(polynomial: Polynomial, function: Callable[[Array], Any]) -> Callable:
    r"""Apply a polynomial as a derivative, by autodiff: $g(D) f = \sum_\alpha c_\alpha D^\alpha f$.

    Args:
        polynomial: $g$, from exponents to coefficients: {(2, 0): 1, (0, 2): 1} is the Laplacian in
            2-D.
        function: $f$, any JAX function from one point (d,) to one real or complex number.

    Returns:
        A function from points (..., d) to values (...).
    """
    indices, values = _terms(polynomial)
    return _operator(indices, values, lambda point: partial_derivatives(function, point, indices))


def hobson(polynomial: Polynomial, of_square: Callable[[Array], Any]) -> Callable:
    r"""Apply a polynomial as a derivative to a radial function, by Hobson's formula.

    $$g(D) f = \sum_j \frac{\Delta^j g(r)}{2^j j!}
    \left(\frac{1}{\rho} \frac{d}{d\rho}\right)^{\nu - j} f$$

    That is for a part of degree ν, with ρ = |r|; if it is harmonic, only j = 0 is left. For the
    paper's kernel, `kernel_matrix` is this formula.

    Args:
        polynomial: $g$, from exponents to coefficients.
        of_square: A JAX function that gives $f$ from ρ². If it takes no root, the origin is an
            ordinary point.

    Returns:
        A function from points (..., d) to values (...).
    """
    indices, values = _terms(polynomial)
    order = max(map(sum, indices))
    # Δ^j r^α / (2^j j!) = Σ_{|β|=j} r^(α-2β) α! / ((α-2β)! β! 2^j).
    rows, exponents, levels, factors = [], [], [], []
    for row, alpha in enumerate(indices):
        for beta in itertools.product(*(range(n // 2 + 1) for n in alpha)):
            pairs = list(zip(alpha, beta, strict=True))
            rows.append(row)
            exponents.append([a - 2 * b for a, b in pairs])
            levels.append(sum(alpha) - sum(beta))
            share = math.prod(math.perm(a, 2 * b) / (2**b * math.factorial(b)) for a, b in pairs)
            factors.append(share)
    table = np.eye(len(indices))[rows] * np.c_[factors]

    def terms(point: Array) -> Array:
        radial = _derivatives(of_square, jnp.sum(point**2), [jnp.asarray(2, point.dtype)] * order)
        powers = jnp.stack([point**n for n in range(order + 1)])
        monomials = powers[np.array(exponents), np.arange(len(point))].prod(axis=1)
        return _times(monomials * radial[np.array(levels)], table)

    return _operator(indices, values, terms)
