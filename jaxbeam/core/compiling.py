"""`jax.jit` for the engine's own programs, with shorter first calls."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from jaxbeam.core.arrays import is_traced

Result = TypeVar("Result")

# XLA's older code generator compiles these programs in half the time, and they run no slower.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
    "xla_cpu_parallel_codegen_split_count": 4,
}


def runs_now_on_cpu(*arguments: Any) -> bool:
    """Whether a call is on a CPU, under no transformation, and has no argument put on a device."""
    if is_traced(arguments) or any(getattr(x, "committed", 0) for x in jax.tree.leaves(arguments)):
        return False
    # Under an outer jit, even a constant comes back traced from a primitive; this one costs least.
    return not is_traced(checkpoint_name(0, "")) and jax.default_backend() == "cpu"


def compiled(*static: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """A decorator like `jax.jit`, with the arguments at these places static.

    The options hold for that one program. Inside a caller's transformation, it is plain `jax.jit`.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        plain = jax.jit(function, static_argnums=static)
        chosen = os.environ.get("XLA_FLAGS", "")  # the user's word stands
        options = {name: value for name, value in _CPU_OPTIONS.items() if name not in chosen}
        tuned = jax.jit(function, static_argnums=static, compiler_options=options)

        @functools.wraps(function)
        def call(*arguments: Any) -> Result:
            nonlocal tuned
            if not runs_now_on_cpu(arguments):
                return plain(*arguments)
            try:
                return tuned(*arguments)
            except jax.errors.JaxRuntimeError as error:
                if not any(name in str(error) for name in _CPU_OPTIONS):
                    raise
                tuned = plain  # a release of XLA without these options
                return plain(*arguments)

        return call

    return decorate


def compiled_if_traced(function: Callable[..., Any]) -> Callable[..., Array]:
    """For a few steps, written over `namespace`, that NumPy runs sooner than XLA compiles them."""
    plain = jax.jit(function)

    @functools.wraps(function)
    def call(*arrays: Any) -> Array:
        if not runs_now_on_cpu(arrays):
            return plain(*arrays)
        values = (np.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype)) for x in arrays)
        with np.errstate(all="ignore"):
            return jax.device_put(function(*values))

    return call
