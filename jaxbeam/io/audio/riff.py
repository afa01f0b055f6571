"""The header of a WAV, RF64, BW64 or Wave64 file, with its length checked against the file's."""

import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

from jaxbeam.core.host import warn
from jaxbeam.io.audio.audio_file import truncated

WAV_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff\x2e\x91\xcf\x11")
# What ffmpeg, arecord, SoX and GStreamer put for the length when they write to a pipe. Some take
# the header's own length off it.
_UNKNOWN_SIZES = (0x7FFF0000, 0x7FFFF000, 2**31, 2**32, 2**63, 2**64)
_FEW_BYTES = 64
_TAG = re.compile(rb"\0{0,7}([A-Za-z_][\w ]{3}|ID3|TAG)")
# A writer that cannot go back appends its tags, or the finished header.
_TRAILER = re.compile(rb"LIST....(INFO|adtl)|RIFF....WAVE|riff\.\x91\xcf\x11", re.DOTALL)
_KEPT = (b"fmt ", b"ds64", b"fact", b"bext", b"iXML", b"LIST")
_MOST_KEPT = 2**16  # bytes of each
_REPAIR = "Repair it with `ffmpeg -ignore_length 1 -i IN.wav -c copy -rf64 auto OUT.wav`."


class WavHeader(NamedTuple):
    """Where the samples lie, in bytes; their byte order, "<" or ">"; and the chunks about them."""

    start: int
    size: int
    endian: str
    chunks: dict[bytes, bytes]


def read_wav_header(path: Path) -> WavHeader:
    """Compare the header with the file's size, which libsndfile reconciles in silence."""
    with path.open("rb") as file:
        signature = file.read(4)
        endian, is_wide = ">" if signature == b"RIFX" else "<", signature == b"riff"
        whole = 0 if is_wide else int.from_bytes(file.read(4), "big" if endian == ">" else "little")
        file.seek(40 if is_wide else 12)
        chunks: dict[bytes, bytes] = {}
        data = _to_audio(file, endian, is_wide, chunks)
        if data is None:
            raise ValueError(f"{path} is truncated: it ends before any audio. Copy it again.")
        # SoX begins again in a pipe, where it cannot go back.
        if is_wide and not data[1] and file.read(40).startswith(WAV_SIGNATURES):
            data = _to_audio(file, endian, is_wide, {}) or data
        start, size = data
        if b"ds64" in chunks and size == 0xFFFFFFFF:
            size = struct.unpack_from("<8xQ", chunks[b"ds64"].ljust(16, b"\0"))[0] or size
        frame = struct.unpack_from(endian + "12xH", chunks.get(b"fmt ", b"").ljust(14, b"\0"))[0]
        size = _true_size(path, file, start, size, frame or 1, whole)
        file.seek(start + size + -size % (8 if is_wide else 2))
        if _TAG.match(file.peek(4)):
            _to_audio(file, endian, is_wide, chunks)
    # ffmpeg counts the padding of Wave64 as audio.
    counted = frame * int.from_bytes(chunks.get(b"fact", b""), "little")
    size = counted if is_wide and counted and 0 < size - counted < 8 else size
    return WavHeader(start, size, endian, chunks)


def _to_audio(
    file: BinaryIO, endian: str, is_wide: bool, chunks: dict[bytes, bytes]
) -> tuple[int, int] | None:
    """Walk on to the audio's start and stated size, gathering `chunks` on the way."""
    form = struct.Struct("<4s12xQ" if is_wide else endian + "4sI")
    while len(header := file.read(form.size)) == form.size:
        name, size = form.unpack(header)
        body, size = file.tell(), max(size - form.size * is_wide, 0)
        if name == b"data":
            return body, size
        if name in _KEPT:
            chunks[name] = chunks.get(name, b"") + file.read(min(size, _MOST_KEPT))
        if body + size > file.seek(0, 2):
            break
        file.seek(body + size + -size % 8 * is_wide)
        # Some writers leave out the byte that pads a chunk of odd size.
        if size % 2 and not is_wide and file.read(1) != b"\0":
            file.seek(body + size)
    return None


def _true_size(path: Path, file: BinaryIO, start: int, size: int, frame: int, whole: int) -> int:
    present = file.seek(0, 2) - start
    file.seek(start + min(size, present))
    is_tagged = _TAG.match(file.read(12))
    is_unknown = any(0 <= mark - size <= frame + start + 24 for mark in _UNKNOWN_SIZES)
    tail = file.seek(max(start + present - 4096, start)) - start
    trailer = _TRAILER.search(file.read())
    found = tail + trailer.start() if trailer else present
    if size == present == found or (is_tagged and not is_unknown and found >= size):
        return size
    if is_unknown:
        return size if is_tagged and present - size < _MOST_KEPT else found
    missing = size - found
    if missing > 0:
        # Careless writers count the header, or a part of it, as audio.
        is_careless = missing in (8, 36, 44, start - 8, start) or size % frame
        if found % frame or missing > (start + 44 if is_careless else _FEW_BYTES):
            raise truncated(path, found, size, "bytes of audio")
        if not is_careless:
            message = f"{path} ends {missing} bytes before its header says, and may be truncated."
            warn(message)
        return found
    if size == 0 and found > 1 and (whole <= start or whole >= _UNKNOWN_SIZES[0]):
        warn(
            f"{path} has an unfinished header, as from a pipe or a recorder that was cut off; all "
            "that follows it is taken as audio."
        )
        return found
    if -missing >= 2**32 or (size == 0 and found > 1):
        raise ValueError(
            f"{path} holds {present} bytes of audio but its header says {size}, as when a "
            f"recorder is cut off or passes 4 GiB. {_REPAIR}"
        )
    if -missing > 4096 or (-missing >= max(frame, _FEW_BYTES) and whole <= start + size):
        warn(
            f"{path} goes on for {-missing} bytes after the audio that its header lists; they "
            f"are left out. Was the recorder cut off? {_REPAIR}"
        )
    return size
