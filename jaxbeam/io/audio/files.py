"""One audio file on disk, sent to the reader of its format by its contents."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxbeam.core.host import warn
from jaxbeam.io.audio.audio_file import AudioFile, Read, skip, truncated
from jaxbeam.io.audio.flac import describe_unusual_flac
from jaxbeam.io.audio.matrices import describe_acoular, describe_matlab
from jaxbeam.io.audio.riff import WAV_SIGNATURES, read_wav_header
from jaxbeam.io.audio.wav import describe_wav
from jaxbeam.io.paths import HDF5_SIGNATURE, first_bytes

# Where Vorbis and Opus keep each channel of a WAV: the centre comes second, and the LFE last.
_VORBIS_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
# FLAC counts as PCM. After a seek, Vorbis and MP3 give other samples, and some codecs have none.
_EXACT_SEEKS = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW", "ALAC")
_CONVERT = "If it was written to a pipe, convert it with `ffmpeg -i IN -c:a pcm_f32le OUT.wav`."
_MARKS = {
    # Opus's mapping families 2 and 3; in CAF, Apple's layout tags and libambix's chunk.
    "ambix": rb"OggS.{22,40}OpusHead.{10}[\2\3]|caff.*(chan.{8}\0\xbe|uuid.{8}(\x1a\xd3\x18|IEM))",
    "fuma": rb"caff.*chan.{8}\0\x6b",
}


def open_audio_file(path: Path) -> AudioFile:
    """Read a file's header, and refuse the file if it is empty, truncated or not audio."""
    start, file = first_bytes(path, 4096), None
    if start.startswith(HDF5_SIGNATURE):
        file = describe_acoular(path)
    elif start.startswith(WAV_SIGNATURES):
        file = describe_wav(path, read_wav_header(path))
    elif start.startswith(b"fLaC"):
        file = describe_unusual_flac(path, start)
    # Version 4 has no signature, but begins with a small number.
    elif start.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        file = describe_matlab(path)
    file = file or _describe_sound(path, start)
    if not file.samples or not file.channel_count:
        remedy = _CONVERT if path.stat().st_size > 2**13 else "Record it again."
        raise ValueError(f"{path} is empty: it has a header but no samples. {remedy}")
    marks = [name for name, mark in _MARKS.items() if re.match(mark, start, re.DOTALL)]
    marks += {".amb": ["fuma"], ".ambix": ["ambix"]}.get(path.suffix.lower(), [])
    return file if file.marked_as or not marks else replace(file, marked_as=marks[0])


def _describe_sound(path: Path, start: bytes) -> AudioFile:
    """A file that libsndfile reads."""
    with _open_sound(path) as file:
        if file.frames >= 2**62:
            raise ValueError(f"{path} does not state its length; convert it to WAV.")
        # For AIFF and the like, libsndfile's log is the only trace of missing data.
        sizes = re.search(r"(?:SSND|data|Data Size) *: (\d+) \(should be (\d+)\)", file.extra_info)
        if sizes and not start.startswith(WAV_SIGNATURES):
            promised, found = int(sizes[1]), int(sizes[2])
            if found < promised and promised >> 16 != 0x7F00:  # which SoX states to a pipe
                raise truncated(path, found, promised, "bytes")
        if file.format == "W64" and "WAVE_FORMAT_EXTENSIBLE" in file.extra_info:
            raise ValueError(f"{path} is Wave64 in a compressed encoding; convert it to plain WAV.")
        if file.format == "FLAC" and file.frames:
            file.seek(file.frames - 1)
        order = _wav_order(path, start, file.channels) if file.format == "OGG" else None
        reader = functools.partial(_reader, path, order)
        return AudioFile(path, file.samplerate, file.frames, file.channels, reader, file.comment)


def _wav_order(path: Path, start: bytes, channels: int) -> list[int] | None:
    """The columns that undo the order of loudspeakers in Vorbis and Opus."""
    family = re.search(rb"OpusHead.{10}(.)", start, re.DOTALL)
    if channels not in _VORBIS_ORDER or (family and family[1] != b"\1"):
        return None
    # libsndfile and SoX store channels as they come, and the former leaves Opus without tags.
    # ffmpeg (Lavf) keeps the tags of what it converts.
    is_tagged = re.search(rb"(?i)encoder=", start)
    is_as_given = re.search(rb"=libsndfile|=Processed by SoX", start) or (family and not is_tagged)
    is_moved = b"Lavf" in start or not is_as_given
    warn(
        f"{path} is coded as surround sound, whose channel order is not a WAV's. "
        f"It is {'put back in that order' if is_moved else 'read as stored'}, but encoders differ, "
        f"so check it{'; one channel may have lost its treble' * (channels > 5)}. "
        "Prefer WAV or FLAC for an array."
    )
    return _VORBIS_ORDER[channels] if is_moved else None


@contextmanager
def _reader(path: Path, order: list[int] | None, first: int) -> Iterator[Read]:
    with _open_sound(path) as sound:
        read = functools.partial(sound.read, dtype="float32", always_2d=True)
        if first and sound.subtype.startswith(_EXACT_SEEKS):
            sound.seek(first)
        else:
            skip(read, first, path)
        yield read if order is None else lambda count: read(count).take(order, axis=1)


@contextmanager
def _open_sound(path: Path) -> Iterator[Any]:
    import soundfile

    # A descriptor, so that libsndfile goes by the contents and not by the name.
    with path.open("rb", buffering=0) as source:
        try:
            file = soundfile.SoundFile(source.fileno(), closefd=False)
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"{path} cannot be read as audio ({error.error_string.rstrip('.')}); "
                f"give a WAV, FLAC, AIFF, MATLAB or acoular HDF5 recording. {_CONVERT}"
            ) from None
        try:
            with file:
                yield file
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"{path} is truncated or damaged ({error.error_string.rstrip('.')}). "
                "Copy it again, or save what is left from an audio editor."
            ) from None
