"""Checks every annotated shape in the package against the calls that the tests make."""

import functools
import importlib
import inspect
import itertools
import pkgutil
import typing

import jaxtyping
import numpy as np


def annotated_shapes(annotation):
    """The shapes that an annotation allows, as types for `isinstance`."""
    if hasattr(annotation, "dim_str"):
        return {annotation.dim_str: jaxtyping.Shaped[typing.Any, annotation.dim_str]}
    if typing.get_origin(annotation) is not typing.Union:
        return {}
    parts = map(annotated_shapes, typing.get_args(annotation))
    return {name: kind for part in parts for name, kind in part.items()}


def all_fit(values, arrays, kinds):
    with jaxtyping.jaxtyped("context"):
        for name, size in values.items():  # so that an axis may be called "order+1"
            if isinstance(size, int | np.integer) and not isinstance(size, bool) and size >= 0:
                isinstance(np.broadcast_to(0, size), jaxtyping.Shaped[typing.Any, name])
        return all(map(isinstance, arrays, kinds))


def checked(function):
    """`function`, failing if it returns and its arguments or result do not have their shapes.

    The check comes last, so that bad input still meets the package's own errors.
    """
    hints = {name: annotated_shapes(hint) for name, hint in function.__annotations__.items()}
    if not any(hints.values()):
        return function
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args, **kwargs):
        result = function(*args, **kwargs)
        values = signature.bind(*args, **kwargs).arguments | {"return": result}
        arrays = {name: x for name, x in values.items() if hints.get(name) and hasattr(x, "ndim")}
        choices = itertools.product(*(hints[name].values() for name in arrays))
        assert any(all_fit(values, arrays.values(), kinds) for kinds in choices), (
            f"{function.__qualname__} is annotated otherwise than its shapes: "
            f"{[(name, x.shape, *hints[name]) for name, x in arrays.items()]}"
        )
        return result

    return call


def check_shapes_in(package):
    found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    names = [each.name for each in found if not each.name.endswith("__main__")]
    owners = [package, *map(importlib.import_module, names)]

    def is_ours(value):
        return getattr(value, "__module__", None) in names

    classes = {v for o in owners for v in vars(o).values() if inspect.isclass(v) and is_ours(v)}
    once = functools.cache(checked)
    for owner in (*owners, *classes):
        for name, value in list(vars(owner).items()):
            if inspect.isfunction(value) and is_ours(value) and once(value) is not value:
                setattr(owner, name, once(value))
