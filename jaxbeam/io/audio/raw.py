"""Raw interleaved samples, as pipes carry them."""

from collections.abc import Iterator
from io import BufferedIOBase

import numpy as np

from jaxbeam.core.host import warn

FORMATS = {"f32le": "<f4", "s16le": "<i2", "s32le": "<i4"}

_MOST_BYTES = 2**20
# A signature, and where it lies. Each is long enough, or loud enough, never to pass for samples.
_CONTAINERS = {
    "WAV": ((b"RIFF", b"RF64", b"RIFX"), 8, b"WAVE"),
    "FLAC": ((b"fLaC",), 5, b'\0\0"'),
    "Ogg": ((b"OggS",), 4, b"\0\2"),
    "AIFF": ((b"FORM",), 8, b"AIF"),
}
_SIGNATURE_BYTES = 12


def raw_blocks(
    pipe: BufferedIOBase, channels: int, form: str, size: int = 0
) -> Iterator[np.ndarray]:
    """Float32 blocks (samples, channels) until `pipe` ends: of a `size`, or of what has arrived."""
    dtype, pending, is_checked = np.dtype(FORMATS[form]), b"", False
    frame = dtype.itemsize * channels
    while arrived := pipe.read1(_MOST_BYTES):
        pending += arrived
        if not is_checked:
            if len(pending) < _SIGNATURE_BYTES:
                continue
            _refuse_container(pending, form)
            is_checked = True
        if whole := len(pending) // (least := frame * (size or 1)) * least:
            samples = _decoded(pending[:whole], dtype, channels)
            yield from np.split(samples, whole // least) if size else [samples]
            pending = pending[whole:]
    if whole := len(pending) // frame * frame:
        yield _decoded(pending[:whole], dtype, channels)
    if spare := len(pending) - whole:
        warn(
            f"The input ended {spare} byte(s) into a sample of {channels} channel(s) of {form}. "
            "Unless it was cut off, check --format and --input-channels."
        )


def _refuse_container(start: bytes, form: str) -> None:
    for name, (signatures, place, mark) in _CONTAINERS.items():
        if start.startswith(signatures) and start.startswith(mark, place):
            raise ValueError(
                f"The input is a {name} file, not raw samples; decode it with "
                f"`ffmpeg -i FILE -f {form} -`, or record with `arecord -t raw`."
            )


def _decoded(data: bytes, dtype: np.dtype, channels: int) -> np.ndarray:
    block = np.frombuffer(data, dtype).reshape(-1, channels).astype(np.float32)
    return block if dtype.kind == "f" else block / np.float32(-np.iinfo(dtype).min)


def raw_bytes(block: np.ndarray, form: str) -> bytes:
    """`block` (samples, channels) interleaved. Integer formats clip at full scale."""
    dtype = np.dtype(FORMATS[form])
    if dtype.kind == "i":
        limits = np.iinfo(dtype)
        block = np.clip(np.rint(block * np.float64(-limits.min)), limits.min, limits.max)
    return block.astype(dtype).tobytes()
