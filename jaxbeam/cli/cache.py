"""Keeping compiled programs and designed filters between runs."""

import dataclasses
import functools
import hashlib
import json
import os
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxbeam.audio.bank import FilterBank
from jaxbeam.core.pytree import Pytree

Result = TypeVar("Result")

_MOST_BYTES = 2**28  # of filters; those used longest ago go first
_PACKAGE = Path(__file__).parents[1]
_filter_folder: Path | None = None  # None until a program asks for a cache


def _cache_folder() -> Path:
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(base, "jaxbeam")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxbeam"


def use_caches() -> None:
    """Keep both in the user's cache folder, or where JAX has a cache already, unless it is off."""
    global _filter_folder
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = _cache_folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # XLA logs pages of false alarms about the processor whenever it loads an entry.
    if "JAX_LOGGING_LEVEL" not in os.environ:
        jax.config.update("jax_logging_level", "CRITICAL")
    # A damaged entry or a full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    place = jax.config.values["jax_compilation_cache_dir"]
    if jax.config.values["jax_enable_compilation_cache"] and "://" not in place:
        _filter_folder = Path(place, "filters")


def designed(design: functools.partial[Result]) -> Result:
    """`design()` with its warnings, from the cache if the same code has had the same values.

    The result is a `FilterBank` or a NumPy array. The key holds the values themselves, never a
    file's name or date.
    """
    try:
        if _filter_folder is None:
            raise LookupError
        path = _filter_folder / _key(design)
    except (LookupError, OSError):
        return design()
    try:
        result, messages = _load(path)
    except (OSError, ValueError):
        result, messages = _design_and_save(design, path)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return result


def _key(design: functools.partial[Any]) -> str:
    sources = sorted(_PACKAGE.rglob("*.py"))
    if not sources:
        raise LookupError("The package's source cannot be read.")
    digest = hashlib.sha256()
    settings = {name: value for name, value in os.environ.items() if name[:4] in ("JAX_", "XLA_")}
    versions = sys.version, jax.__version__, jax.lib.__version__, np.__version__
    around = versions, settings, jax.config.values["jax_enable_x64"]
    for part in (*map(Path.read_bytes, sources), *_parts((around, design))):
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    """Bytes that only an equal value has; LookupError for a kind that cannot be vouched for."""
    yield f"{type(value).__module__}.{type(value).__qualname__}".encode()
    if value is None or isinstance(value, str | int | float | complex):
        yield repr(value).encode(errors="backslashreplace")
    elif isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind in "biufc":
        yield from (f"{value.dtype.str}{value.shape}".encode(), np.asarray(value).tobytes())
    elif isinstance(value, tuple | list):
        yield str(len(value)).encode()
        for each in value:
            yield from _parts(each)
    elif isinstance(value, dict):
        yield from _parts(sorted(value.items()))
    elif isinstance(value, Pytree):
        fields = dataclasses.fields(value)  # type: ignore[arg-type]
        yield from _parts([getattr(value, field.name) for field in fields])
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, value.keywords))
    else:
        # A function at the top of one of our modules is known by its name and the source.
        module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
        if not module.startswith("jaxbeam.") or vars(sys.modules[module]).get(name) is not value:
            raise LookupError(f"{type(value)} cannot be part of a key.")
        yield f"{module}.{name}".encode()


def _load(path: Path) -> tuple[Any, list[str]]:
    """An entry is a checksum of the rest, a line of JSON, and the array's bytes."""
    entry = path.read_bytes()
    if len(entry) <= 4 or entry[:4] != _checksum(memoryview(entry)[4:]):
        raise ValueError(f"{path} is damaged.")
    line, _, values = entry[4:].partition(b"\n")
    dtype, shape, bank, messages = json.loads(line)
    with suppress(OSError):
        os.utime(path)
    array = np.frombuffer(values, dtype).reshape(shape)
    return FilterBank(array, **bank) if bank else array.copy(), messages


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _design_and_save(design: functools.partial[Any], path: Path) -> tuple[Any, list[str]]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            result = design()
    except BaseException:
        for each in caught:
            warnings.warn(each.message, stacklevel=3)
        raise
    messages, array, bank = [str(each.message) for each in caught], result, None
    if isinstance(result, FilterBank):
        array, bank = np.asarray(result.filters), {"rate": result.rate, "latency": result.latency}
    if array.nbytes <= _MOST_BYTES // 4:
        line = json.dumps([array.dtype.str, array.shape, bank, messages])
        body = line.encode() + b"\n" + array.tobytes()
        # A write that is cut short, or read too early, fails the checksum.
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.write_bytes(_checksum(body) + body)
            _trim(path.parent)
    return result, messages


def _trim(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("[0-9a-f]" * 64)]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
