"""`jax.jit` for the engine's own programs, with a shorter first call."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.ad_checkpoint import checkpoint_name

from jaxbeam.core.arrays import is_traced

Result = TypeVar("Result")

# XLA's older code generator compiles these programs in half the time, and they run no slower.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 2}


def runs_now_on_cpu(*arguments: Any) -> bool:
    """Whether a call with these arguments is under no transformation, and on a CPU by default."""
    # Under an outer jit, even a constant comes back traced from a primitive; this one costs least.
    return not is_traced(arguments, checkpoint_name(0, "")) and jax.default_backend() == "cpu"


def compiled(*static: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """A decorator like `jax.jit`, with the arguments at these places static.

    The options hold for that one program. Inside a caller's transformation, it is plain `jax.jit`.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        plain = jax.jit(function, static_argnums=static)
        tuned = jax.jit(function, static_argnums=static, compiler_options=_CPU_OPTIONS)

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
