"""Audio out: WAV, RF64 and FLAC, block by block, whole or not at all."""

import errno
import shutil
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxbeam.audio.samples import from_integers
from jaxbeam.core.host import on_host
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.paths import PathLike, check_channel_count

SUBTYPE_BITS = {"float": 32, "pcm16": 16, "pcm24": 24}

_WAV_SUFFIXES = ("", ".wav", ".wave", ".bwf", ".rf64")
_FLAC_CHANNELS = 8
_FLAC_RATE = 655_350
_RIFF_LIMIT = 2**32 - 1
_BLOCK_VALUES = 2**20

_Sink = Callable[[np.ndarray], object]


@on_host()
def save_recording(
    path: PathLike, audio: ArrayLike, rate: float, *, subtype: str = "float"
) -> None:
    """Write audio to a file, which appears whole or not at all. Its level is never changed.

    Args:
        path: The file: WAV, or RF64 past 4 GiB, or FLAC if the name ends in .flac.
        audio: (samples, channels), as floats with full scale at 1, or as integers of 8, 16 or 32
            bits with their type's full scale.
        rate: The sample rate, a whole number of Hz.
        subtype: "float" (32 bits), "pcm16" or "pcm24"; the last two refuse to clip. FLAC has 24
            bits unless this is "pcm16".
    """
    audio = np.asarray(audio)
    if audio.ndim != 2:
        raise ValueError(
            f"audio must be (samples, channels), not {audio.shape}; for mono use audio[:, None]."
        )
    samples, channels = audio.shape
    with audio_writer(path, rate, channels, samples, subtype=subtype) as write:
        step = _BLOCK_VALUES // channels
        for start in range(0, samples, step):
            write(audio[start : start + step])


@contextmanager
def audio_writer(
    path: PathLike,
    rate: float,
    channels: int,
    samples: int,
    *,
    subtype: str = "float",
    comment: str = "",
) -> Iterator[Callable[[ArrayLike], None]]:
    """Yield `write(block)`, which takes (n, channels) blocks that add up to `samples`.

    The file appears only when all of them are written. Formats are those of `save_recording`.
    """
    check_audio_format(path, rate, channels, subtype)
    if samples < 1:
        raise ValueError(f"There are no samples to write to {path}; give at least one.")
    flac = Path(path).suffix.lower() == ".flac"
    bits = min(SUBTYPE_BITS[subtype], 24) if flac else SUBTYPE_BITS[subtype]
    open_sink = _flac_sink if flac else _wav_sink
    written = 0

    def write(block: ArrayLike) -> None:
        nonlocal written
        block = np.asarray(block)
        if block.dtype.kind in "iu" and block.itemsize <= 4:
            block = from_integers(block)
        if block.ndim != 2 or block.shape[1] != channels or block.dtype.kind != "f":
            raise ValueError(
                f"{path} takes real floating-point audio of shape (samples, {channels}), "
                f"not {block.dtype} of shape {block.shape}; convert it, with full scale at 1."
            )
        sink(_encode(block, bits, written, rate, path))
        written += len(block)

    with (
        atomic_path(path) as temp,
        open_sink(temp, round(rate), channels, samples, bits, comment) as sink,
    ):
        yield write
        if written != samples:
            raise ValueError(
                f"{path} was opened for {samples} samples but given {written}; nothing was saved."
            )


def check_audio_format(path: PathLike, rate: float, channels: int, subtype: str = "float") -> None:
    """Refuse audio that the format named by `path` cannot hold; cheap enough to call first."""
    suffix = Path(path).suffix.lower()
    if subtype not in SUBTYPE_BITS:
        raise ValueError(f"Unknown subtype {subtype!r}; use one of {', '.join(SUBTYPE_BITS)}.")
    if suffix not in (*_WAV_SUFFIXES, ".flac"):
        raise ValueError(f"Cannot write {suffix} audio ({path}); end the name in .wav or .flac.")
    if not 1 <= rate < 2**31 or abs(rate - round(rate)) > 1e-6 * rate:
        raise ValueError(
            f"An audio file's rate is a positive whole number of hertz, not {rate}; round it."
        )
    if channels < 1:
        raise ValueError(f"There are no channels to write to {path}; give at least one.")
    check_channel_count(channels, path)
    if suffix == ".flac" and (channels > _FLAC_CHANNELS or rate > _FLAC_RATE):
        raise ValueError(
            f"FLAC holds at most {_FLAC_CHANNELS} channels at {_FLAC_RATE} Hz, not {channels} at "
            f"{rate:g} Hz; end the name in .wav."
        )


def _encode(block: np.ndarray, bits: int, start: int, rate: float, path: PathLike) -> np.ndarray:
    """Little-endian float32, or integers in the top `bits` of an int32."""
    limit = float(np.finfo(np.float32).max) if bits == 32 else 1.0
    if block.size and not -limit <= float(block.min()) <= float(block.max()) <= limit:
        sample, channel = np.argwhere(~(np.abs(block.astype(float)) <= limit))[0]
        value = block[sample, channel]
        where = f"channel {channel + 1} is {value:.4g} at {(start + sample) / rate:.3f} s"
        if bits == 32 or not np.isfinite(value):
            raise ValueError(
                f"Cannot write {path}: {where}, which is not finite in 32 bits. "
                "Check the input and the regularisation."
            )
        raise ValueError(
            f"Cannot write {path}: {where}, which {bits}-bit samples would clip. "
            "Write float WAV, whose peak a command states, or lower the level (--gain)."
        )
    if bits == 32:
        return np.ascontiguousarray(block, "<f4")
    scale = np.float64(2 ** (bits - 1))
    steps = np.minimum(np.rint(block * scale), scale - 1)
    return np.ascontiguousarray(steps.astype(np.int32) << (32 - bits), "<i4")


def wav_header(rate: int, channels: int, samples: int, bits: int, comment: str = "") -> bytes:
    """Written here because libsndfile's RF64 labels 4, 6 or 8 channels as loudspeaker feeds."""

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    frame = channels * bits // 8
    size = samples * frame
    layout = struct.pack("<HIIHH", channels, rate, min(rate * frame, _RIFF_LIMIT), frame, bits)
    if bits == 32:
        chunks = chunk(b"fmt ", b"\3\0" + layout + b"\0\0")
        chunks += chunk(b"fact", struct.pack("<I", min(samples, _RIFF_LIMIT)))
    else:
        chunks = chunk(b"fmt ", b"\1\0" + layout)
    if comment:
        text = comment.encode() + b"\0"
        chunks += chunk(b"LIST", b"INFO" + chunk(b"ICMT", text + b"\0" * (len(text) % 2)))
    total = len(b"WAVE") + len(chunks) + 8 + size + size % 2
    if total < _RIFF_LIMIT:
        head, tail = struct.pack("<I", total), struct.pack("<I", size)
        return b"RIFF" + head + b"WAVE" + chunks + b"data" + tail
    sizes = chunk(b"ds64", struct.pack("<QQQI", total + 36, size, samples, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff"


@contextmanager
def _wav_sink(
    temp: Path, rate: int, channels: int, samples: int, bits: int, comment: str
) -> Iterator[_Sink]:
    size = samples * channels * bits // 8
    disk = shutil.disk_usage(temp.parent)
    # Some network drives report no size at all.
    if disk.total and size > disk.free:
        raise OSError(errno.ENOSPC, "No space left on device")
    with temp.open("wb") as file:

        def sink(encoded: np.ndarray) -> None:
            top_bytes = encoded.reshape(-1, 1).view(np.uint8)[:, 4 - bits // 8 :]
            file.write(np.ascontiguousarray(top_bytes).ravel().data)

        file.write(wav_header(rate, channels, samples, bits, comment))
        yield sink
        file.write(b"\0" * (size % 2))


@contextmanager
def _flac_sink(
    temp: Path, rate: int, channels: int, samples: int, bits: int, comment: str
) -> Iterator[_Sink]:
    import soundfile

    # libsndfile does not say why a write failed, and says nothing if the last one does.
    short_write = OSError(errno.ENOSPC, "The FLAC encoder could not write every sample")

    def sink(encoded: np.ndarray) -> None:
        try:
            file.write(encoded)
        except (soundfile.SoundFileError, AssertionError) as error:
            raise short_write from error

    try:
        with soundfile.SoundFile(temp, "w", rate, channels, f"PCM_{bits}", format="FLAC") as file:
            if comment:
                file.comment = comment
            yield sink
        with soundfile.SoundFile(temp) as saved:
            saved.seek(samples - 1)
            if len(saved.read()) != 1:
                raise short_write
    except soundfile.SoundFileError as error:
        raise short_write from error
