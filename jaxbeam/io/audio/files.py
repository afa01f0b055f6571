"""One audio file on disk: its true size, and its samples in blocks."""

import io
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.io.audio.wav import (
    WAV_SIGNATURES,
    AudioChunk,
    checked_audio_chunk,
    read_24_bits,
    truncated,
)
from jaxbeam.io.paths import HDF5_SIGNATURE, first_bytes


@dataclass(frozen=True)
class AudioFile:
    """A file that libsndfile reads, or acoular's HDF5."""

    path: Path
    rate: float
    samples: int
    channel_count: int
    is_hdf5: bool = False
    packed_start: int | None = None  # the first byte of audio, if it suits `read_24_bits`
    comment: str = ""

    def blocks(self, size: int) -> Generator[np.ndarray, None, None]:
        """Float32 blocks of (size, channel_count); the last may be shorter."""
        with self._reader() as read:
            for start in range(0, self.samples, size):
                count = min(size, self.samples - start)
                if len(block := read(start, count)) < count:
                    raise truncated(self.path, start + len(block), self.samples, "samples")
                yield block

    @contextmanager
    def _reader(self) -> Iterator[Callable[[int, int], np.ndarray]]:
        """Yield `read(start, count)`, for blocks taken in order."""
        if self.is_hdf5:
            with _open_hdf5(self.path) as data:
                yield lambda start, count: _as_float32(data[start : start + count])
        elif self.packed_start is not None:
            with self.path.open("rb") as file:
                file.seek(self.packed_start)
                yield lambda _, count: read_24_bits(file, count, self.channel_count)
        else:
            with _open_sound(self.path) as sound:
                yield lambda _, count: sound.read(count, dtype="float32", always_2d=True)


def open_audio_file(path: Path) -> AudioFile:
    """Read a file's header, and refuse the file if it is empty, truncated or not audio."""
    start = first_bytes(path)
    if start.startswith(HDF5_SIGNATURE):
        file = _describe_hdf5(path)
    else:
        chunk = checked_audio_chunk(path) if start.startswith(WAV_SIGNATURES) else None
        file = _describe_sound(path, chunk)
    if not file.samples or not file.channel_count:
        raise ValueError(f"{path} is empty: it has a header but no samples. Record it again.")
    return file


class _Bw64AsRf64(io.FileIO):
    """BW64 is RF64 under another signature, which libsndfile does not know."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        patch = b"RF64"[start : start + count]
        buffer[: len(patch)] = patch
        return count


@contextmanager
def _open_sound(path: Path) -> Iterator[Any]:
    import soundfile

    with ExitStack() as stack:
        if first_bytes(path, 4) == b"BW64":
            source: Any = stack.enter_context(_Bw64AsRf64(str(path)))
        else:
            # A descriptor, so that libsndfile goes by the contents and not by the name.
            source = stack.enter_context(path.open("rb", buffering=0)).fileno()
        try:
            file = stack.enter_context(soundfile.SoundFile(source, closefd=False))
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"{path} cannot be read as audio ({error.error_string.rstrip('.')}); "
                "give a WAV, RF64, FLAC or acoular HDF5 recording."
            ) from None
        try:
            yield file
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"{path} is truncated or damaged ({error.error_string.rstrip('.')}). "
                "Copy it again, or save what is left from an audio editor."
            ) from None


def _describe_sound(path: Path, chunk: AudioChunk | None) -> AudioFile:
    with _open_sound(path) as file:
        if file.frames >= 2**62:
            raise ValueError(f"{path} does not state its length; convert it to WAV.")
        # For AIFF, Wave64 and the like, libsndfile's log is the only trace of missing data.
        sizes = re.search(r"(?:SSND|riff|data) *: (\d+) \(should be (\d+)\)", file.extra_info)
        if sizes and file.format not in ("WAV", "WAVEX", "RF64") and int(sizes[2]) < int(sizes[1]):
            raise truncated(path, int(sizes[2]), int(sizes[1]), "bytes")
        if file.format == "FLAC" and file.frames:
            file.seek(file.frames - 1)
        start = None
        if chunk and chunk.endian == "<" and file.subtype == "PCM_24":
            # Only where libsndfile and the header agree on the layout.
            start = chunk.start if chunk.size == 3 * file.frames * file.channels else None
        shape = file.samplerate, file.frames, file.channels
        return AudioFile(path, *shape, packed_start=start, comment=file.comment)


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file open for reading; failures to read it become a plain refusal."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy it again.") from None


@contextmanager
def _open_hdf5(path: Path) -> Iterator[Any]:
    with open_hdf5(path) as file:
        if "SOFAConventions" in file.attrs:
            raise ValueError(f"{path} is a SOFA file, not a recording; give it as the array.")
        data = file.get("time_data")
        if getattr(data, "ndim", 0) != 2 or data.dtype.kind not in "fi":
            raise ValueError(
                f"{path} is HDF5 but no acoular recording, which holds real numbers of shape "
                "(samples, channels) in `time_data`; convert it to WAV."
            )
        yield data


def _describe_hdf5(path: Path) -> AudioFile:
    with _open_hdf5(path) as data:
        stated = np.ravel(data.attrs.get("sample_freq", []))
        if stated.size != 1 or stated.dtype.kind not in "fiu" or not 0 < stated[0] < np.inf:
            raise ValueError(
                f"{path} states no sample rate; set the attribute `sample_freq` of `time_data`."
            )
        rate = float(stated[0])
        samples, channels = data.shape
        return AudioFile(path, int(rate) if rate.is_integer() else rate, samples, channels, True)


def _as_float32(block: np.ndarray) -> np.ndarray:
    # Whatever overflows is refused as infinite, with its place, by the caller.
    with np.errstate(over="ignore"):
        return block.astype(np.float32, copy=False)
