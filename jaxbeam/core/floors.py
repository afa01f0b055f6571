"""The one rule that keeps a divisor or a logarithm's argument from zero.

A floor is a matter of arithmetic, so it comes from the dtype. An allowance for real microphones or
real rooms is a constant of the model that needs it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbeam.core.arrays import namespace, squared_magnitude


def floored(values: Any, scale: Any = 0) -> Any:
    """`values` ≥ 0, plus the rounding error of a sum of size `scale`, and never quite zero.

    The least result is the root of the dtype's smallest number, so a gradient may square it.
    """
    limits = np.finfo(getattr(values, "dtype", float))
    return values + (limits.eps * scale + limits.tiny**0.5)


def floored_power(power: Any) -> Any:
    """`floored` by the power of the rounding errors in a signal of unit power.

    A gradient can square that and still be multiplied by something large.
    """
    return floored(power, np.finfo(power.dtype).eps)


def unit_of(size: Any) -> Any:
    """A constant by which to divide the input of a formula that its scale does not change.

    It is `size` ≥ 0, or 1 for silence. No gradient passes through it, so none has to square it.
    """
    limits = jnp.finfo(size.dtype)
    return jax.lax.stop_gradient(jnp.where(size > limits.tiny / limits.eps, size, 1))


def unit_length(vectors: Any, axis: int = -1) -> Any:
    """Real or complex `vectors` over their norms along `axis`. Zeros stay zeros."""
    power = squared_magnitude(vectors).sum(axis=axis, keepdims=True)
    return vectors / namespace(vectors).sqrt(floored(power))


def decibels(power: Any) -> Any:
    """10 log10 of `power` on the host. Silence is finite, and the same in any precision."""
    return 10 * np.log10(np.maximum(power, np.finfo(np.float32).tiny))
