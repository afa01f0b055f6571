"""Integers and floats in a WAV, RF64, BW64 or Wave64 file.

libsndfile takes Wave64's extensible floats for integers and ALSA's 24 bits for 32, does not know
BW64, and is slow at 24 bits, so it is left only the compressed encodings.
"""

import functools
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxbeam.io.audio.audio_file import AudioFile, Read, as_float32
from jaxbeam.io.audio.riff import WavHeader

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}  # bytes
_B_FORMAT = bytes.fromhex("2107d3118644c8c1ca000000")  # the subformat of .amb, after its tag
# Field recorders state their mode, or name the tracks.
_MARKS = {
    "ambix": rb"mode=ambix|(TRK1=|<NAME>)W\b.*(TRK2=|<NAME>)Y\b.*(TRK4=|<NAME>)X\b",
    "fuma": rb"mode=fuma|(TRK1=|<NAME>)W\b.*(TRK2=|<NAME>)X\b.*(TRK3=|<NAME>)Y\b",
    "a-format": rb"mode=ambisonics a|(TRK1=|<NAME>)FLU\b",
}


def describe_wav(path: Path, header: WavHeader) -> AudioFile | None:
    """The file, or None unless it holds plain integers or floats."""
    fields, endian = header.chunks.get(b"fmt ", b"").ljust(40, b"\0"), header.endian
    tag, channels, rate, frame, bits, valid, subformat = struct.unpack_from(
        endian + "HHI4xHH2xH4xH", fields
    )
    is_extensible = tag == _EXTENSIBLE
    tag, width = subformat if is_extensible else tag, frame // max(channels, 1)
    is_loose = tag == _INTEGER and width == 4 and bits > 16
    fits = frame == width * channels and (-(-bits // 8) == width or is_loose)
    if width not in _WIDTHS.get(tag, ()) or not fits or not rate:
        return None
    shift = 0
    if is_loose and 16 < (used := valid if is_extensible and valid else bits) < 32:
        shift = _spare_top_bits(path, header, 32 - used, is_extensible)
    notes = header.chunks.get(b"bext", b"") + header.chunks.get(b"iXML", b"")
    marks = [name for name, mark in _MARKS.items() if re.search(mark, notes, re.I | re.DOTALL)]
    marks += ["fuma"] * (fields[28:40] == _B_FORMAT)
    comment = re.search(rb"ICMT....([^\0]*)", header.chunks.get(b"LIST", b""), re.DOTALL)
    kind = f"{endian}{'f' if tag == _FLOAT else 'i'}{width}"
    return AudioFile(
        path,
        rate,
        header.size // frame,
        channels,
        functools.partial(_reader, path, header.start, kind, channels, shift),
        comment[1].decode("utf-8", "replace") if comment else "",
        marks[0] if marks else "",
    )


def _spare_top_bits(path: Path, header: WavHeader, spare: int, is_extensible: bool) -> int:
    """`spare` if samples lie at the bottom of their four bytes, as ALSA's do, and 0 if at the top.

    The header cannot tell. At the bottom, the bits above are all zero or repeat the sign.
    """
    with path.open("rb") as file:
        file.seek(header.start)
        for start in range(0, header.size // 4, 2**18):
            words = np.fromfile(file, header.endian + "i4", min(header.size // 4 - start, 2**18))
            is_low = (words >> (32 - spare) == 0) | (words << spare >> spare == words)
            is_high = words << (32 - spare) == 0
            if is_low.all() != is_high.all():
                return spare * bool(is_low.all())
            if not is_low.all():
                if is_extensible:
                    return 0
                raise ValueError(
                    f"{path} states {32 - spare} bits in four bytes, but its samples fill all "
                    "four, so their format is unknown; export it again as plain WAV."
                )
    return 0 if is_extensible else spare


@contextmanager
def _reader(
    path: Path, start: int, kind: str, channels: int, shift: int, first: int
) -> Iterator[Read]:
    with path.open("rb") as file:
        file.seek(start + first * channels * int(kind[2]))
        yield functools.partial(_read, file, kind, channels, shift)


def _read(file: BinaryIO, kind: str, channels: int, shift: int, count: int) -> np.ndarray:
    endian, width = kind[0], int(kind[2])
    # Three bytes are read as an int32 that takes in one of a neighbour's, so both ends have room.
    raw = np.empty(16 + width * count * channels, np.uint8)
    frames = file.readinto(raw[8:-8].data) // (width * channels)  # type: ignore[attr-defined]
    if width == 3:
        strides, offset = (3 * channels, 3), 7 if endian == "<" else 8
        words = np.ndarray((frames, channels), endian + "i4", raw, offset, strides) >> 8
    else:
        words = np.ndarray((frames, channels), kind, raw, 8)
    if kind[1] == "f":
        return as_float32(words)
    if width == 1:
        words = words ^ np.int8(-128)  # eight bits are unsigned
    block = (words << shift if shift else words).astype(np.float32)
    block *= np.float32(2.0 ** (1 - 8 * width))
    return block
