"""The radial functions J_{d,ν} in any dimension, with exact derivatives of every order.

J_{d,ν}(z) / z^ν is smooth in z², so that is what gets differentiated. Every dimension comes from
one of two families, B_n = J_n (d = 2) or j_n (d = 3): two dimensions more are one order more.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import real_dtype, whole_number
from jaxbeam.special.trigonometry import horner, sin_cos, sinc

# Shorter recurrences are written out, so that XLA fuses them into one vectorised pass.
_LONGEST_UNROLLED = 12

ByOrder = Any
"""One array for each order: a list up to `_LONGEST_UNROLLED`, and above it one stacked array."""


def radial(dim: int, order: int, z: Float[ArrayLike, "..."]) -> Float[Array, "... order+1"]:
    r"""The radial functions of the kernel, with exact derivatives of every order.

    $$J_{d,\nu}(z) = (2\pi)^{d/2} \, J_{\nu + d/2 - 1}(z) \,/\, z^{d/2 - 1}$$

    That is $2\pi J_\nu(z)$ in 2-D and $4\pi j_\nu(z)$ in 3-D.

    Args:
        dim: The dimension d of space, 2 or more.
        order: The highest ν: up to 1000 in float64, and 150 in float32.
        z: Real arguments of any shape, such as k times a distance.

    Returns:
        The values (..., order + 1), for ν = 0..order.
    """
    dim, order = whole_number(dim, "dim", 2), whole_number(order, "order")
    if np.iscomplexobj(z):
        raise ValueError("z must be real; radial has no complex arguments.")
    z = jnp.asarray(z)
    return _radial(dim, order, z.astype(real_dtype(z)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _radial(dim: int, order: int, z: Array) -> Array:
    return jnp.moveaxis(jnp.asarray(rescaled_radial(dim, order, z * z, jnp.abs(z), z)), 0, -1)


def rescaled_radial(dim: int, order: int, square: Array, z: Array, factor: Array) -> ByOrder:
    """factor^ν J_{d,ν}(z) / z^ν for ν = 0..order, differentiable in `square` = z² and `factor`.

    `z` ≥ 0 serves as a value only, so its own derivative may be undefined. Nothing overflows as
    long as |factor| ≤ max(z, 1).
    """
    highest = 1000 if z.dtype == np.float64 else 150
    if order + dim // 2 - 1 > highest:
        raise ValueError(f"Order {order} overflows {z.dtype}; stay at or below {highest}.")
    scale = jnp.maximum(jax.lax.stop_gradient(z), 1)
    powers = _products(factor / scale, np.ones(order + 1), order <= _LONGEST_UNROLLED)
    return jax.tree.map(jnp.multiply, _scaled(dim, order, False, square, scale), powers)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _scaled(dim: int, order: int, is_reused: bool, square: Array, scale: Array) -> ByOrder:
    """scale^ν J_{d,ν}(z) / z^ν, where `scale` is max(z, 1) and counts as a constant."""

    def keep(value: Array) -> Array:
        # XLA repeats cheap arithmetic for each of its uses, but it stores a quotient.
        return value / scale * scale if is_reused else value

    if (dim, order) == (3, 0):
        return [4 * math.pi * sinc(square, scale)]
    family, shift = 2 + dim % 2, (dim - 2) // 2
    top = order + shift
    # Upward recurrence is stable for z > n, and Hankel's expansion reaches eps only for large z.
    switch = max(top, 1 if family == 3 else 25 if scale.dtype == np.float64 else 9)
    is_large = scale > switch
    unroll = order <= _LONGEST_UNROLLED
    low = jnp.where(is_large, 0, square), jnp.where(is_large, 1, scale)
    small = _from_series(family, top, switch, *low, unroll, keep)[shift:]
    large = _upward(family, top, jnp.maximum(scale, switch), unroll, keep)[shift:]
    constant = 2 * math.pi * (family - 1) * (2 * math.pi / scale) ** shift
    return jax.tree.map(lambda *values: constant * jnp.where(is_large, *values), large, small)


@_scaled.defjvp
def _scaled_jvp(
    dim: int, order: int, _: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[ByOrder, ByOrder]:
    # A gradient uses every order several times.
    values = _scaled(dim, order + 1, True, *primals)
    values = list(values) if order <= _LONGEST_UNROLLED else values
    step = tangents[0] * (-0.5 / primals[1])
    return values[:-1], jax.tree.map(lambda value: value * step, values[1:])


def _recur(
    step: Callable[[Any, Any], Any], state: Any, constants: np.ndarray, unroll: bool
) -> tuple[Any, ByOrder]:
    """Run `state, output = step(state, constant)`; returns the last state and every output."""
    if not unroll:
        return jax.lax.scan(step, state, constants.astype(jax.tree.leaves(state)[0].dtype))
    outputs = []
    for constant in constants.tolist():
        state, output = step(state, constant)
        outputs.append(output)
    return state, outputs


def _products(x: Array, constants: np.ndarray, unroll: bool) -> ByOrder:
    """1, c₀x, c₀c₁x², ...: as many as there are constants."""
    return _recur(lambda p, c: (p * x * c, p), jnp.ones_like(x), constants, unroll)[1]


def _from_series(
    family: int, top: int, switch: int, square: Array, scale: Array, unroll: bool, keep: Callable
) -> ByOrder:
    """scale^n B_n(z) / z^n for n = 0..top and z ≤ switch.

    φ_n, which is B_n / z^n normalised to 1 at z = 0, is summed at an order high enough for its
    series not to cancel, and carried down by φ_{n-1} = φ_n - z² φ_{n+1} / ((2n+d-2)(2n+d)).
    """
    eps = float(jnp.finfo(square.dtype).eps)
    start = max(top, switch**2 // (8 if square.dtype == np.float64 else 4))

    def series(n: int) -> Array:
        terms = [1.0]
        while abs(terms[-1]) > eps / 8:
            m = len(terms)
            terms.append(-terms[-1] * switch**2 / (2 * m * (2 * (n + m) + family - 2)))
        return horner(terms, square * (1 / switch**2))

    def down(state: tuple[Array, Array], constant: Any) -> tuple[tuple[Array, Array], Array]:
        here, above = state
        return (here - constant * square * above, here), here

    n = np.arange(start, 0, -1)
    descent, wanted = np.split(
        np.r_[1 / ((2 * n + family - 2) * (2 * n + family)), 0], [start - top]
    )
    state = series(start), series(start + 1)
    is_short = len(descent) <= _LONGEST_UNROLLED
    state, _ = _recur(lambda *args: (down(*args)[0], None), state, descent, is_short)
    values = _recur(down, jax.tree.map(keep, state), wanted, unroll)[1]
    sizes = _products(scale, 1 / (2 * np.arange(top + 1) + family), unroll)
    return jax.tree.map(jnp.multiply, values[::-1], sizes)


def _upward(family: int, top: int, z: Array, unroll: bool, keep: Callable) -> ByOrder:
    """B_n(z) for n = 0..top and z ≥ top, by B_{n+1} = (2n+d-2) B_n / z - B_{n-1}."""
    sine, cosine = sin_cos(z)
    inverse = 1 / z
    if family == 3:
        first = sine * inverse, (sine * inverse - cosine) * inverse
    else:
        plus, minus = sine + cosine, sine - cosine
        first = _hankel(0, inverse, plus, minus), _hankel(1, inverse, minus, -plus)

    def up(state: tuple[Array, Array], constant: Any) -> tuple[tuple[Array, Array], Array]:
        below, here = state
        return (here, constant * inverse * here - below), below

    return _recur(up, jax.tree.map(keep, first), 2.0 * np.arange(top + 1) + family, unroll)[1]


def _hankel(n: int, inverse: Array, cosine: Array, sine: Array) -> Array:
    """J_n(z) for large z, given 1/z and √2 times the cosine and sine of z - (2n+1)π/4."""
    terms = [1.0]
    for m in range(1, 20 if inverse.dtype == np.float64 else 12):
        terms.append(terms[-1] * (4 * n * n - (2 * m - 1) ** 2) / (8 * m))
    even, odd = (horner(terms[parity::2], -inverse * inverse) for parity in (0, 1))
    return jnp.sqrt(inverse * (1 / math.pi)) * (even * cosine - odd * inverse * sine)
