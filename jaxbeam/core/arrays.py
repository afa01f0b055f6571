"""What every layer needs to take NumPy arrays and tracers alike."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbeam.core.pytree import Pytree

# GPUs multiply float32 at reduced precision unless asked.
einsum = functools.partial(jnp.einsum, precision="highest")
matmul = functools.partial(jnp.matmul, precision="highest")


def mixed_matmul(left: Any, right: Any) -> Any:
    """left @ right, without the doubled work of promoting a real factor to complex."""
    if jnp.iscomplexobj(left) == jnp.iscomplexobj(right):
        return matmul(left, right)
    if jnp.iscomplexobj(left):
        return jax.lax.complex(matmul(left.real, right), matmul(left.imag, right))
    return jax.lax.complex(matmul(left, right.real), matmul(left, right.imag))


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is abstract, so that its value cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def _is_readable(value: Any) -> bool:
    return not is_traced(value) and getattr(value, "is_fully_addressable", True)


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is a JAX array, else `numpy`, which keeps float64 without a flag."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def finite_array(value: Any, name: str, *, allow_complex: bool = False) -> Any:
    """`value` as an immutable floating-point array; refuses NaN and infinity where it can see."""
    if isinstance(value, Pytree):
        raise ValueError(
            f"{name} must be an array, not {type(value).__name__}. A target goes to weights or "
            "kernel_matrix, and a beam's point to focus=."
        )
    array: Any
    if namespace(value) is jnp:
        array = value if isinstance(value, jax.Array) else jnp.asarray(value)
    else:
        array = np.array(value)
    if array.dtype.kind in "biu":
        array = array.astype(float)
    if array.dtype == jnp.bfloat16:
        array = array.astype(np.float32)
    if array.dtype.kind not in ("fc" if allow_complex else "f"):
        kind = "numbers" if allow_complex else "real numbers"
        given = array.dtype if array.ndim else type(value).__name__
        raise ValueError(f"{name} must be an array of {kind}, not {given}.")
    if _is_readable(array) and not np.isfinite(np.asarray(array)).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(
            f"{name} has NaN or infinity at index {index}; every value must be finite."
        )
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
    return array


def non_negative(value: Any, name: str) -> Any:
    """Like `finite_array`, refusing negative values. A Python number stays one: it has no dtype."""
    array = finite_array(value, name)
    if _is_readable(array) and (np.asarray(array) < 0).any():
        raise ValueError(f"{name} must not be negative, but got {np.min(array):g}; use 0 or more.")
    return float(value) if type(value) in (int, float) else array


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """`value` as a Python int of at least `least`; such values fix shapes and cannot be traced."""
    try:
        number = operator.index(value)
    except TypeError:
        number = least - 1
    if number < least:
        raise ValueError(
            f"{name} must be a whole number of {least} or more (static under jit), not {value!r}."
        )
    return number


def real_dtype(*trees: Any) -> np.dtype:
    """The real dtype to compute in: the widest among the leaves, as far as JAX is set to allow."""
    dtype = jnp.result_type(*jax.tree.leaves(trees), 1.0)
    return np.promote_types(jnp.finfo(dtype).dtype, np.float32)


def cast(tree: Any, dtype: np.dtype) -> Any:
    """Every leaf as a JAX array at the precision of the real `dtype`."""
    complex_dtype = np.promote_types(dtype, np.complex64)
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf, complex_dtype if jnp.iscomplexobj(leaf) else dtype), tree
    )


def as_complex(values: Any) -> Any:
    """`values` as complex numbers of their own precision."""
    return values.astype(np.promote_types(values.dtype, np.complex64))


def squared_magnitude(values: Any) -> Any:
    """|values|², differentiable at zero, which `abs(values) ** 2` is only once."""
    return values.real**2 + values.imag**2


def product(*matrices: Any) -> Any:
    """Their matrix product: by NumPy if all are its arrays, which spares compiling, else by JAX."""
    return functools.reduce(np.matmul if namespace(matrices) is np else matmul, matrices)


def repeated(step: Callable[[Any], tuple[Any, Any]], state: Any, most: int) -> Any:
    """`state, is_open = step(state)` while it is open, `most` times at the most.

    It is a compiled loop if the state is JAX's, and else a plain one.
    """

    def goes_on(loop: Any) -> Any:
        return loop[1] & (loop[2] < most)

    def turn(loop: Any) -> Any:
        return *step(loop[0]), loop[2] + 1

    loop = state, True, 0
    if namespace(state) is jnp:
        return jax.lax.while_loop(goes_on, turn, loop)[0]
    while goes_on(loop):
        loop = turn(loop)
    return loop[0]


def diagonal(matrices: Any) -> Any:
    """The real diagonals (..., N) of Hermitian matrices: for a CSM, the channels' powers."""
    return namespace(matrices).diagonal(matrices, axis1=-2, axis2=-1).real
