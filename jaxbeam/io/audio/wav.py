"""What libsndfile leaves to us in a WAV: checking its length, and reading 24 bits quickly."""

import re
import struct
import warnings
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

import numpy as np

WAV_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64")
# What ffmpeg, arecord, SoX and others put for the length when they write to a pipe.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x80000000, 0x7FFFFFFF, 0x7FFFF000)
_REPAIR = "Repair it with `ffmpeg -ignore_length 1 -i IN.wav -c copy -rf64 auto OUT.wav`."


class AudioChunk(NamedTuple):
    """Where a WAV's samples lie, in bytes, and their byte order as "<" or ">"."""

    start: int
    size: int
    endian: str


def truncated(path: Path, found: int, promised: int, unit: str) -> ValueError:
    return ValueError(
        f"{path} is truncated: it holds {found} of the {promised} {unit} that its header "
        "promises. Copy it again, or save what is left from an audio editor."
    )


def checked_audio_chunk(path: Path) -> AudioChunk:
    """Compare the header with the file's size, which libsndfile reconciles in silence."""
    file_size = path.stat().st_size
    with path.open("rb") as file:
        endian = ">" if file.read(12).startswith(b"RIFX") else "<"
        long_size, frame = None, 1
        while len(header := file.read(8)) == 8:
            name, size = struct.unpack(endian + "4sI", header)
            body = file.tell()
            if name == b"data":
                break
            fields = file.read(16).ljust(16, b"\0")
            if name == b"ds64":
                long_size = struct.unpack("<8xQ", fields)[0]
            elif name == b"fmt ":
                frame = struct.unpack(endian + "12xH2x", fields)[0] or 1
            file.seek(body + size + size % 2)
            # Some writers leave out the byte that pads a chunk of odd size.
            if size % 2 and file.seek(body + size) and file.read(1) != b"\0":
                file.seek(body + size)
        else:
            raise ValueError(f"{path} is truncated: it ends before any audio. Copy it again.")
        present = file_size - body
        if long_size is not None and size == 0xFFFFFFFF:
            size = long_size
        elif present < size and any(0 <= mark - size < frame for mark in _UNKNOWN_SIZES):
            return AudioChunk(body, present, endian)
        if present < size:
            raise truncated(path, present, size, "bytes of audio")
        file.seek(body + size)
        tagged = re.match(rb"\0?([A-Za-z_][\w ]{3}|ID3|TAG)", file.read(5))
    unlisted = present - size
    if unlisted >= 2**32 or (unlisted > 1 and size == 0 and not tagged):
        raise ValueError(
            f"{path} holds {present} bytes of audio but its header says {size}, as when a "
            f"recorder is cut off or passes 4 GiB. {_REPAIR}"
        )
    if unlisted > 4096 and not tagged:
        warnings.warn(
            f"{path} goes on for {unlisted} bytes after the audio that its header lists; they "
            f"are left out. Was the recorder cut off? {_REPAIR}",
            stacklevel=2,
        )
    return AudioChunk(body, size, endian)


def read_24_bits(file: BufferedReader, count: int, channels: int) -> np.ndarray:
    """Up to `count` packed little-endian frames as float32, several times as fast as libsndfile."""
    # Each sample is taken as the top of an int32 that begins one byte early.
    raw = np.zeros(1 + 3 * count * channels, np.uint8)
    frames = file.readinto(raw[1:].data) // (3 * channels)
    words = np.ndarray((frames, channels), "<i4", raw, strides=(3 * channels, 3))
    block = (words >> 8).astype(np.float32)
    block *= np.float32(2**-23)
    return block
