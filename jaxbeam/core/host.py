"""Work that JAX cannot trace, since it searches, counts or writes: running it, and refusing it."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax

from jaxbeam.core.arrays import is_traced

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PACKAGE = Path(__file__).parents[1]


def at_once(*inputs: Any) -> contextlib.AbstractContextManager:
    """A context in which, unless these `inputs` are traced, an outer `jit` traces nothing."""
    return contextlib.nullcontext() if is_traced(inputs) else jax.core.eval_context()


def on_host(
    remedy: str = "",
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A decorator for a function that takes constants, even inside `jit`, and refuses tracers.

    The `remedy` is a sentence that names the differentiable way.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            if is_traced(args, kwargs):
                raise untraceable(function.__name__, remedy)
            try:
                with at_once():
                    return function(*args, **kwargs)
            except jax.errors.UnexpectedTracerError as error:  # a function closed over one
                raise untraceable(function.__name__, remedy) from error

        return call

    return decorate


def untraceable(name: str, remedy: str) -> ValueError:
    return ValueError(
        f"{name} runs on the host, and cannot take traced values; call it outside jit, vmap and "
        f"grad, or on constants. {remedy}".strip()
    )


def reads_tracers(function: Callable[..., Any], *arguments: Any) -> bool:
    """Whether `function` closes over traced values. Only the shapes of `arguments` count."""
    return is_traced(jax.make_jaxpr(lambda *given: function(*given))(*arguments).consts)


def warn(message: str) -> None:
    """A warning that points at the user's line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
