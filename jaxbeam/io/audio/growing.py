"""A float WAV of unknown length, which can be played at any moment."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from jaxbeam.io.audio.writing import wav_header
from jaxbeam.io.paths import PathLike

_ROOM_FOR_RF64 = b"JUNK\x1c\0\0\0" + bytes(28)  # as long as the ds64 chunk that replaces it


@contextmanager
def growing_wav(path: PathLike, rate: int, channels: int) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield `write(block)`. The header follows each block, so even a killed process leaves audio.

    An earlier file at `path` stays until the first samples come. Past 4 GiB the file is RF64.
    """
    path, frame, start = Path(path).expanduser(), 4 * channels, len(_header(rate, channels, 0))
    file = None

    def count_samples() -> int:
        assert file is not None
        samples = max(file.seek(0, os.SEEK_END) - start, 0) // frame
        file.seek(0)
        file.write(_header(rate, channels, samples))
        return samples

    def write(block: np.ndarray) -> None:
        nonlocal file
        data = memoryview(block.astype("<f4").tobytes())
        try:
            if data and file is None:
                file = path.open("wb", buffering=0)
                count_samples()
            while data and file:
                file.seek(0, os.SEEK_END)
                data = data[file.write(data) :]
                count_samples()
        except OSError as error:
            raise OSError(
                f"Cannot go on writing {path}: {error.strerror}. It holds the audio up to here."
            ) from error

    try:
        yield write
    finally:
        if file is not None:
            with file, suppress(OSError):  # a full disk has been reported
                file.truncate(start + frame * count_samples())


def _header(rate: int, channels: int, samples: int) -> bytes:
    """Of one length for any number of samples."""
    header = wav_header(rate, channels, samples, 32)
    size = int.from_bytes(header[4:8], "little") + len(_ROOM_FOR_RF64)
    if header.startswith(b"RF64"):
        return header
    size_field = min(size, 2**32 - 1).to_bytes(4, "little")
    return b"RIFF" + size_field + b"WAVE" + _ROOM_FOR_RF64 + header[12:]
