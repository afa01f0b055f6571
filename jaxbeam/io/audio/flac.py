"""The FLAC files that libsndfile cannot read: of 32 bits, or written to a pipe without a length.

FFmpeg's decoder reads them, through PyAV. That is optional, since it takes 130 MB.
"""

import functools
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from jaxbeam.audio.samples import from_integers
from jaxbeam.io.audio.audio_file import AudioFile, Read, skip


def describe_unusual_flac(path: Path, start: bytes) -> AudioFile | None:
    """The file that begins with `start`, or None if libsndfile can read it."""
    # STREAMINFO packs the rate, channels - 1, bits - 1 and length into 20, 3, 5 and 36 bits.
    packed = int.from_bytes(start[18:26], "big")
    rate, channels, bits = packed >> 44, (packed >> 41 & 7) + 1, (packed >> 36 & 31) + 1
    samples = packed & (2**36 - 1)
    if not rate or (samples and bits in (8, 16, 24)):
        return None
    try:
        import av  # noqa: F401
    except ImportError:
        what = f"has {bits} bits" if samples else "does not state its length"
        raise ValueError(
            f"{path} is a FLAC that {what}, which takes another decoder: `pip install av`, or "
            "convert it with `flac -d IN.flac` (version 1.4 or later)."
        ) from None
    samples = samples or sum(map(len, _frames(path, channels)))
    return AudioFile(path, rate, samples, channels, functools.partial(_reader, path, channels))


def _frames(path: Path, channels: int) -> Generator[np.ndarray, None, None]:
    import av

    try:
        with path.open("rb") as file, av.open(file, "r", format="flac") as container:
            for frame in container.decode(audio=0):
                yield from_integers(frame.to_ndarray().reshape(-1, channels))
    except av.FFmpegError as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error.strerror}). Copy it again."
        ) from None


@contextmanager
def _reader(path: Path, channels: int, first: int) -> Iterator[Read]:
    left = np.zeros((0, channels), np.float32)

    def read(count: int) -> np.ndarray:
        nonlocal left
        parts, held = [left], len(left)
        while held < count and (part := next(frames, None)) is not None:
            parts.append(part)
            held += len(part)
        block, left = np.split(np.concatenate(parts), [count])
        return block

    with closing(_frames(path, channels)) as frames:
        skip(read, first, path)
        yield read
