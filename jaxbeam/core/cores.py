"""Sharing the frequencies of one call out between a processor's cores.

XLA runs a loop, and LAPACK a batch of small matrices, on one core. So each core runs the same
program on a band of its own.
"""

import math
import operator
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.compiling import runs_now_on_cpu

_LEAST_WORK = 2**18  # matrix entries for each core: some milliseconds
_LARGEST_RESULT = 2**24  # entries; joining the bands holds them twice
_MOST_CORES = 8
_NICE = {True: 10, False: 19}  # for a thread of Python's, and for any other
_ALIGNMENT = 64  # bytes


def core_count() -> int:
    """The cores that this process may use, up to as many as memory can feed."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_CORES)


def give_way_to_caller() -> None:
    """On Linux, lower the priority of all the other threads so far, for good.

    Python's stay above those that XLA computes in: one that waited for a core while it held
    Python's lock would hold up the caller too.
    """
    pythons = {thread.native_id for thread in threading.enumerate()}
    tasks = {int(path.name) for path in Path("/proc/self/task").glob("*")}
    for task in tasks - {threading.get_native_id()}:
        with suppress(OSError):  # it has ended, or is lower already
            os.setpriority(os.PRIO_PROCESS, task, _NICE[task in pythons])


def in_threads(function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
    """`function` of each item, in order and as NumPy arrays, with a thread for each core."""
    with ThreadPoolExecutor(core_count()) as pool:
        yield from pool.map(lambda item: jax.device_get(function(item)), items)


def in_one_loop(function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
    """The same under a transformation, for items of one shape: it is compiled only once."""
    if items:
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *items)
        results = jax.lax.map(function, stacked)
        yield from (jax.tree.map(operator.itemgetter(n), results) for n in range(len(items)))


def over_cores(
    function: Callable[..., Array], inputs: tuple[Any, ...], others: Any, work: int, entries: int
) -> Array:
    """`function(*inputs)`, in bands if the call is large, and is neither traced nor on a mesh.

    `inputs` run over frequency, with the wavenumbers first, and `others` are what `function` closes
    over. `work` and `entries` count the numbers that one frequency works on and returns.
    """
    count = np.size(inputs[0])
    cores = min(core_count(), count, count * work // _LEAST_WORK)
    if (
        cores < 2
        or count * entries > _LARGEST_RESULT
        or not runs_now_on_cpu(inputs, others)
        or any(len(each) != count for each in inputs)
    ):
        return function(*inputs)
    size = math.ceil(count / cores)
    is_x64, device = (jax.config.values[name] for name in ("jax_enable_x64", "jax_default_device"))
    lock, whole = threading.Lock(), None

    def run(start: int) -> None:
        nonlocal whole
        # Bands of one length share one program, so the last is padded.
        rows = np.minimum(np.arange(start, start + size), count - 1)
        # Each thread has its own settings.
        with jax.enable_x64(is_x64), jax.default_device(device):
            band = np.asarray(function(*(np.asarray(each)[rows] for each in inputs)))
        with lock:
            whole = _aligned((count, *band.shape[1:]), band.dtype) if whole is None else whole
        whole[start : start + size] = band[: count - start]

    with ThreadPoolExecutor(cores - 1) as pool:
        rest = pool.map(run, range(size, count, size))
        run(0)
        list(rest)
    return jax.device_put(whole)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can take over without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
