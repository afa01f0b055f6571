"""Sine and cosine as polynomials, which XLA vectorises; its own float64 ones are scalar calls."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_PI = Fraction("3.14159265358979323846264338327950288419716939937510")


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """Σ coefficients[n] xⁿ."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        # Primitives trace faster than operators, and every first call traces dozens of these.
        total = jax.lax.add(jax.lax.mul(total, x), x.dtype.type(coefficient))
    return total


def _pi_in_parts(dtype: np.dtype) -> list[float]:
    """π as a sum whose leading terms have so few bits that their multiples are exact."""
    bits = jnp.finfo(dtype).nmant // 2 - 2
    first = Fraction(round(_PI * 2**bits), 2**bits)
    second = Fraction(round((_PI - first) * 4**bits), 4**bits)
    return [float(first), float(second), float(_PI - first - second)]


def _reduced(angle: Array) -> tuple[Array, Array]:
    """What is left of `angle` after its n nearest half turns, and (-1)ⁿ."""
    half_turns = jnp.floor(angle * (1 / math.pi) + 0.5)
    rest = angle
    for part in _pi_in_parts(angle.dtype):
        rest = rest - half_turns * part
    return rest, 1 - 2 * half_turns + 4 * jnp.floor(half_turns * 0.5)


def _taylor(first: int, square: Array) -> Array:
    """Σ (-x²)ⁿ / (2n + first)! for |x| ≤ π/2: cos x if `first` is 0, and sin x / x if it is 1."""
    terms = range(11 if square.dtype == np.float64 else 7)
    return horner([(-1) ** n / math.factorial(2 * n + first) for n in terms], square)


@jax.custom_jvp
def sin_cos(angle: Array) -> tuple[Array, Array]:
    """(sin, cos) of an angle in radians, each to an absolute error of a few eps."""
    rest, sign = _reduced(angle)
    return sign * rest * _taylor(1, rest * rest), sign * _taylor(0, rest * rest)


def sinc(square: Array, scale: Array) -> Array:
    """The value of sin z / z, from z² and max(z, 1). One polynomial serves on both sides of 1."""
    rest, sign = _reduced(scale)
    return sign * rest / scale * _taylor(1, jnp.where(scale > 1, rest * rest, square))


@sin_cos.defjvp
def _sin_cos_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    sine, cosine = sin_cos(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def phasor(angle: Array) -> Array:
    """exp(i angle)."""
    sine, cosine = sin_cos(angle)
    return jax.lax.complex(cosine, sine)


def powers_of_i(order: int, dtype: np.dtype) -> np.ndarray:
    """i^ν for ν = 0..order, exactly, at the precision of the real `dtype`."""
    return np.array([1, 1j, -1, -1j], np.promote_types(dtype, np.complex64))[
        np.arange(order + 1) % 4
    ]
