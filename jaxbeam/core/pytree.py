"""The base of every immutable object that JAX can see through."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax


@dataclass_transform()
class Pytree:
    """A frozen dataclass that is a pytree of its fields, but for those named in `_static`.

    Subclasses check and store their arguments in `__init__` with `_set`. JAX rebuilds instances
    without `__init__`, so gradients, batches and optimiser states need not be valid instances.
    """

    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(init=False, eq=False)(cls)
        names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        leaves = [name for name in names if name not in cls._static]

        def flatten(node: Pytree) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
            return children, tuple(getattr(node, name) for name in cls._static)

        def unflatten(static: tuple[Any, ...], children: Iterable[Any]) -> Pytree:
            node = object.__new__(cls)
            vars(node).update(zip([*cls._static, *leaves], [*static, *children], strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _replace(self, **fields: Any) -> Self:
        """A copy with other fields, unchecked."""
        node = object.__new__(type(self))
        vars(node).update(vars(self), **fields)
        return node

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one instead.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
