"""Which of a pytree's leaves a fit may change, and the real numbers that its optimiser sees."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import as_complex, cast, real_dtype
from jaxbeam.field.curve import Curve
from jaxbeam.field.directivity import Tabulated
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.patterns import pattern
from jaxbeam.solve.adaptive import Adaptive
from jaxbeam.solve.estimators import Estimator

# What a leaf is. λ spans decades, so it is fitted as its logarithm. A power may also be zero, or
# start from there, so it is fitted as its root.
_PLAIN, _REG, _POWER, _PATTERN = range(4)


def with_patterns(start: Any, free: Any) -> Any:
    """`start`, in which omnis whose directivity `free` names have one, of first order."""

    def given(path: Any, node: Any) -> Any:
        name = _name((*path, jax.tree_util.GetAttrKey("directivity")))
        if not isinstance(node, Microphones) or node.directivity is not None or name not in names:
            return node
        return node._replace(directivity=pattern("omni", np.ones_like(node.positions)))

    names = _names_in(free)
    return jax.tree.map_with_path(given, start, is_leaf=lambda node: isinstance(node, Microphones))


def free_masks(start: Any, free: Any) -> list[np.ndarray | None]:
    """For each leaf of `start`, which of its entries are free, or None if none is."""
    paths, leaves = zip(*jax.tree.leaves_with_path(start) or [((), np.zeros(0))], strict=True)
    if names := _names_in(free):
        known = [_name(path) for path in paths]
        hits = np.array([[f"{key}.".startswith(f"{name}.") for key in known] for name in names])
        if not hits.any(axis=1).all():
            raise ValueError(
                f"free names {names[hits.any(axis=1).argmin()]!r}, which the start does not have; "
                f"choose from {', '.join(map(repr, known))}."
            )
        flags = [hits[:, leaf].any() for leaf in range(len(known))]
    else:
        try:
            flags = jax.tree.leaves(jax.tree.broadcast(True if free is None else free, start))
            for flag, leaf in zip(flags, leaves, strict=False):
                np.broadcast_to(np.asarray(flag).astype(bool, casting="no"), np.shape(leaf))
        except (ValueError, TypeError):
            raise ValueError(
                "free must be names of fields, or a tree like the start whose leaves are booleans "
                "or boolean arrays of the parameters' shapes."
            ) from None
    masks = [
        np.asarray(flag) if np.any(flag) and np.size(leaf) else None
        for flag, leaf in zip(flags, leaves, strict=False)
    ]
    if all(mask is None for mask in masks):
        raise ValueError("No parameter is free, so there is nothing to fit; check start and free.")
    return masks


def with_phases(start: Any, masks: list[Any]) -> Any:
    """`start` with its free patterns complex, since a real microphone's is."""
    leaves, structure = jax.tree.flatten(start)
    both = zip(leaves, masks, _kinds(start), strict=True)
    phased = [as_complex(x) if m is not None and kind == _PATTERN else x for x, m, kind in both]
    return jax.tree.unflatten(structure, phased)


def without_idle_phases(params: Any, start: Any) -> Any:
    """`params`, real where `start` was and the fit has left them so."""

    def plain(leaf: Any, first: Any) -> Any:
        is_idle = jnp.iscomplexobj(leaf) and not jnp.iscomplexobj(first) and not leaf.imag.any()
        return leaf.real if is_idle else leaf

    return jax.tree.map(plain, params, start)


def free_part(start: Any, masks: list[Any]) -> Any:
    """What the optimiser sees: a tree like `start`, with None for fixed leaves.

    Complex leaves become pairs of reals, for which every optimiser's formulas hold as written.
    """
    leaves, structure = jax.tree.flatten(start)

    def as_real(leaf: Any, kind: int) -> Array:
        leaf = cast(leaf, real_dtype(start))
        if kind in (_REG, _POWER):
            positive = jnp.maximum(leaf, jnp.finfo(leaf.dtype).eps)
            return jnp.log(positive) if kind == _REG else jnp.sqrt(positive)
        return jnp.stack([leaf.real, leaf.imag], axis=-1) if jnp.iscomplexobj(leaf) else leaf

    point = [
        None if mask is None else as_real(leaf, kind)
        for leaf, mask, kind in zip(leaves, masks, _kinds(start), strict=True)
    ]
    return jax.tree.unflatten(structure, point)


def joined(point: Any, start: Any, masks: list[Any]) -> Any:
    """The parameters: the `free_part` `point` where they are free, and `start` elsewhere."""
    leaves, structure = jax.tree.flatten(start)
    moved = iter(jax.tree.leaves(point))
    for index, (mask, kind) in enumerate(zip(masks, _kinds(start), strict=True)):
        if mask is not None:
            value = next(moved)
            if kind in (_REG, _POWER):
                value = jnp.exp(value) if kind == _REG else jnp.square(value)
            elif jnp.iscomplexobj(leaves[index]):
                value = jax.lax.complex(value[..., 0], value[..., 1])
            leaves[index] = jnp.where(mask, value, leaves[index]) if mask.ndim else value
    return jax.tree.unflatten(structure, leaves)


def _names_in(free: Any) -> list[str]:
    names = jax.tree.leaves(free)
    return names if all(isinstance(name, str) for name in names) else []


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _kinds(tree: Any) -> list[int]:
    """For each leaf."""
    fields = {
        Estimator: {"reg": _REG},
        Adaptive: {"powers": _POWER, "diffuse": _POWER},
        Microphones: {"directivity": _PATTERN},
        Tabulated: {"coefficients": _PATTERN},
    }

    def of(node: Any, kind: int) -> list[int]:
        if jax.tree_util.all_leaves([node]):
            return [kind]
        known = {"values": kind} if isinstance(node, Curve) else {}
        for base, kinds in fields.items():
            known |= kinds if isinstance(node, base) else {}
        children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
        return [k for path, child in children for k in of(child, known.get(_name(path), _PLAIN))]

    return of(tree, _PLAIN)
