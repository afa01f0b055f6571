"""Evaluating a function of one wavenumber over many frequencies and targets, piece by piece.

Pieces keep working memory flat, under `grad` too, and small enough for the processor's cache.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from jaxbeam.core.devices import over_devices

# In array elements.
_ENTRIES_PER_PIECE = 2**16
_SCRATCH_PER_PIECE = 2**22
_HELD_PER_PIECE = 2**24
_MOST_SAVED = 2**20
_WORTH_SAVING = "jaxbeam"


class Size(NamedTuple):
    """Roughly how many numbers a piece of work takes."""

    entries: int  # in the matrices of one wavenumber
    scratch: int  # on the way to them
    held: int  # throughout, for all wavenumbers


def in_pieces(
    prepare: Callable[[Any, Array], Callable[..., Array]],
    target: Any,
    k: Array,
    *per_frequency: Any,
    size: Size,
    common: Size | None = None,
) -> Array:
    """`prepare(target, k_max)(k[f], *per_frequency[f])` for each f, with the shape of `k` leading.

    The last axis of the result runs over the target, if there is one. `size` is the work for the
    whole target, and `common` the work that each piece of the target has to repeat.
    """
    common = common or Size(0, 0, 0)
    inputs = jax.tree.map(lambda x: x.reshape(k.size, *x.shape[k.ndim :]), (k, *per_frequency))
    shares = 1
    if target is not None:
        entries = size.entries / max(_ENTRIES_PER_PIECE, 8 * common.entries)
        needed = max(entries, size.scratch / _SCRATCH_PER_PIECE, size.held / _HELD_PER_PIECE)
        shares = min(math.ceil(needed), len(target))
    depth = min(
        _ENTRIES_PER_PIECE / (size.entries / shares + common.entries),
        _SCRATCH_PER_PIECE / (size.scratch / shares + common.scratch),
    )

    is_small = k.size * (size.entries / shares + common.entries) <= _MOST_SAVED

    def on_one_device(inputs: Any) -> Array:
        k_max = jnp.max(jnp.abs(jax.lax.stop_gradient(inputs[0])))
        return _tiles(
            lambda piece: prepare(piece, k_max),
            target,
            inputs,
            shares,
            max(int(depth), 1),
            is_small,
        )

    result = over_devices(on_one_device, inputs)
    return result.reshape(k.shape + result.shape[1:])


def worth_saving(value: Array) -> Array:
    """Have a gradient keep `value`, one of the work's matrices, if all of them are small."""
    if jnp.iscomplexobj(value):  # JAX fails to save a complex value
        return jax.lax.complex(worth_saving(value.real), worth_saving(value.imag))
    return checkpoint_name(value, _WORTH_SAVING)


def _tiles(
    prepare: Callable[[Any], Callable[..., Array]],
    target: Any,
    inputs: Any,
    shares: int,
    depth: int,
    is_small: bool,
) -> Array:
    """Fill the result in place: the target in `shares`, and `depth` frequencies at a time."""
    count = len(inputs[0])
    depth = math.ceil(count / math.ceil(count / depth))

    def column(piece: Any) -> Array:
        at = jax.vmap(prepare(piece))

        def rows(start: Array) -> Array:
            return at(
                *jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, depth), inputs)
            )

        return at(*inputs) if depth == count else _assemble(rows, count, depth, 0, is_small)

    if shares == 1:
        return column(target)
    width = math.ceil(len(target) / shares)
    columns = np.arange(width)
    return _assemble(lambda start: column(target[start + columns]), len(target), width, -1, False)


def _assemble(
    piece: Callable[[Array], Array], total: int, size: int, axis: int, saves: bool
) -> Array:
    """Join `piece(start)`, each `size` long on `axis`. The last overlaps, which saves padding."""
    filled = np.arange(0, total, size, dtype=np.int32)
    starts = np.minimum(filled, total - size)
    piece = jax.jit(piece)
    one = jax.eval_shape(piece, starts[0])
    shape = list(one.shape)
    shape[axis] = total
    policy = jax.checkpoint_policies.save_only_these_names(*[_WORTH_SAVING] * saves)
    piece = jax.checkpoint(piece, prevent_cse=False, policy=policy)

    def place(whole: Array, where: tuple[Array, Array]) -> tuple[Array, None]:
        return _placed(axis % whole.ndim, whole, piece(where[0]), *where), None

    places = jnp.asarray(starts), jnp.asarray(filled - starts)
    return jax.lax.scan(place, jnp.zeros(shape, one.dtype), places)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _placed(axis: int, whole: Array, piece: Array, start: Array, overlap: Array) -> Array:
    """`whole` with `piece` from `start` on. It is 0 there, but for `overlap` equal entries."""
    return jax.lax.dynamic_update_slice_in_dim(whole, piece, start, axis)


@_placed.defjvp
def _placed_jvp(axis: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    # The transpose of an update copies the whole for every piece; that of a sum only reads it.
    (_, piece, start, overlap), (d_whole, d_piece, *_) = primals, tangents
    is_new = jax.lax.broadcasted_iota(overlap.dtype, piece.shape, axis) >= overlap
    window = jax.lax.ScatterDimensionNumbers(tuple(range(piece.ndim)), (), (axis,))
    added = jax.lax.scatter_add(
        d_whole, start[None], jnp.where(is_new, d_piece, 0), window, mode="promise_in_bounds"
    )
    return _placed(axis, *primals), added
