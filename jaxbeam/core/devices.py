"""Sharing frequencies out between devices."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.sharding import PartitionSpec


def over_devices(function: Callable[[Any], Array], inputs: tuple[Array, ...]) -> Array:
    """`function(inputs)`, with each device taking its own part of the leading, frequency axis.

    The devices are those that `inputs[0]`, the wavenumbers, were put on. Left to itself, the
    partitioner would gather them for the loop over pieces, and every device would do all the work.
    """
    sharding = jax.typeof(inputs[0]).sharding
    mesh, named = sharding.mesh, sharding.spec[0] or ()
    # Only explicit axes show in an array's type; automatic ones are all taken for frequency.
    axes = ((named,) if isinstance(named, str) else named) or mesh.auto_axes
    count = math.prod(mesh.shape[axis] for axis in axes)
    if count == 1 or len(inputs[0]) % count:
        return function(inputs)
    split = PartitionSpec(axes)
    if named:
        inputs = jax.sharding.reshard(inputs, sharding.update(spec=split))
    return jax.shard_map(function, mesh=mesh, in_specs=(split,), out_specs=split, check_vma=False)(
        inputs
    )
