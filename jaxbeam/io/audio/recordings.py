"""Recordings in: one multichannel file or a set of mono files, read in constant memory."""

import glob
import math
import numbers
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.audio.channels import Channels, channels_of
from jaxbeam.audio.design import MOST_CHANNELS
from jaxbeam.core.host import warn
from jaxbeam.io.audio.audio_file import AudioFile
from jaxbeam.io.audio.channel_health import ChannelHealth
from jaxbeam.io.audio.files import open_audio_file
from jaxbeam.io.paths import PathLike, check_channel_count

_A_FORMAT = ("FLU", "DFR", "BDL", "BRU")  # the capsules in order, each with its letters sorted
_AUDIO_SUFFIXES = (".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".caf")
_BLOCK_VALUES = 2**19
_ROUNDED_SAMPLES = 4  # by which the lengths of exported tracks differ for no fault
_LAST_BUFFER = 0.1  # seconds, which a recorder may have written to only some files


class Recording:
    """Audio on disk, from `open_recording`. It holds no samples and no open file.

    Attributes:
        paths: All of the recording's files, in the order of their channels.
        rate: The sample rate, in Hz.
        samples: The length of each channel.
        channel_count: How many channels were picked.
        start: How far into the file the first sample lies, in seconds.
    """

    paths: tuple[Path, ...]
    rate: float
    samples: int
    channel_count: int
    start: float

    def __init__(self, files: Sequence[AudioFile], channels: Sequence[int] | None = None) -> None:
        self.paths = tuple(file.path for file in files)
        self.rate, self.samples = files[0].rate, files[0].samples
        self.start = files[0].first / self.rate
        self._name = str(self.paths[0]) + (f" to {self.paths[-1].name}" if len(files) > 1 else "")
        available = sum(file.channel_count for file in files)
        picked = checked_channels(channels, available, self._name)
        check_channel_count(len(picked), self._name)
        self.channel_count, self._picked, self._every_file = len(picked), picked, files
        if len(files) > 1:
            self._files, self._columns = [files[index] for index in picked], None
            self._labels = [f"{index + 1} [{self.paths[index].name}]" for index in picked]
        else:
            self._files = list(files)
            self._columns = None if picked == list(range(available)) else picked
            self._labels = [str(index + 1) for index in picked]
        self._warned = False

    def __repr__(self) -> str:
        since = f", from {self.start:g} s" if self.start else ""
        return (
            f"Recording({self._name!r}: {self.samples} samples of {self.channel_count} channels "
            f"at {self.rate:g} Hz{since})"
        )

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        """Read the recording from its start, a block at a time.

        A sample that is not finite is refused. The first full pass warns of dead and clipped
        channels.

        Args:
            size: The samples in each block; the last may have fewer.

        Returns:
            An iterator over float32 blocks (size, channel_count), with full scale at 1.
        """
        if size < 1:
            raise ValueError(f"A block holds at least one sample, not {size}.")
        health = ChannelHealth(self._name, self._labels, self.rate, self._files[0].first)
        with ExitStack() as stack:
            readers = [stack.enter_context(closing(file.blocks(size))) for file in self._files]
            for parts in zip(*readers, strict=True):
                block = parts[0] if len(parts) == 1 else np.stack(parts)[..., 0].T.copy()
                if self._columns is not None:
                    block = block.take(self._columns, axis=1)
                health.add(block, is_judged=self._warned)
                yield block
        if not self._warned:
            self._warned = True
            for complaint in health.complaints(may_be_silent=marked_as(self) in ("ambix", "fuma")):
                warn(complaint)


def open_recording(
    paths: PathLike | Sequence[PathLike],
    *,
    channels: Sequence[int] | None = None,
    start: float = 0.0,
    end: float | None = None,
) -> Recording:
    """Open a recording of any length, to be read with `.blocks(size)`.

    Args:
        paths: One file (WAV and its kin, FLAC, AIFF, CAF, Ogg, MATLAB, acoular HDF5), or mono
            files as a list, a folder or a pattern such as "take1/*.wav". Numbered files are taken
            in order, 10 after 9.
        channels: Picks and orders channels by index, from 0; by default all of them.
        start: Where to begin, in seconds into the file; the nearest sample is taken.
        end: Where to stop, likewise; by default, and at the latest, at the file's end.

    Returns:
        The recording, which can stand for `audio` wherever that is read in blocks.

    Example:
        ```python
        recording = jb.open_recording("take.wav", channels=[1, 2, 3, 4])
        energy = sum((block**2).sum() for block in recording.blocks(4096))
        ```
    """
    found = _find_files(paths)
    check_channel_count(len(found), f"The set of files from {found[0]}")
    files = [open_audio_file(path) for path in found]
    files = _mono_set(files) if len(files) > 1 else files
    return Recording(_stretch(files, start, end), channels)


def load_recording(
    paths: PathLike | Sequence[PathLike],
    *,
    channels: Sequence[int] | None = None,
    start: float = 0.0,
    end: float | None = None,
) -> tuple[np.ndarray, float]:
    """Read a recording, or a stretch of it, into memory.

    Args:
        paths: One file, or a set of mono files, as for `open_recording`.
        channels: Picks and orders channels by index, from 0; by default all of them.
        start: Where to begin, in seconds into the file; the nearest sample is taken.
        end: Where to stop, likewise; by default, and at the latest, at the file's end.

    Returns:
        Float32 audio (samples, channels), in which an integer format's full scale is 1, and its
        rate in Hz.

    Example:
        ```python
        audio, rate = jb.load_recording("take.wav")
        ```
    """
    recording = open_recording(paths, channels=channels, start=start, end=end)
    audio = np.empty((recording.samples, recording.channel_count), np.float32)
    size = max(_BLOCK_VALUES // max(recording.channel_count, 32), 4096)
    for index, block in enumerate(recording.blocks(size)):
        audio[index * size : (index + 1) * size] = block
    return audio, recording.rate


@channels_of.register
def _(recording: Recording, count: int) -> Channels:
    """Whoever takes these checks them, so they draw no warnings of their own."""
    judged = already_judged(recording, range(recording.channel_count))
    numbers = [index + 1 for index in recording._picked]
    audio = Channels(judged.blocks, judged.samples, numbers, judged._labels, judged.start)
    return channels_of(audio, count)


def marked_as(recording: Recording) -> str:
    """What the file says that it holds: "ambix", "fuma", "a-format", or nothing."""
    return recording._every_file[0].marked_as


def already_judged(recording: Recording, rows: Sequence[int]) -> Recording:
    """Some of a recording's channels, which draw no more warnings."""
    part = Recording(recording._every_file, [recording._picked[row] for row in rows])
    part._warned = True
    return part


def parse_channels(text: str) -> list[int]:
    """Indices from 0 for channel numbers typed from 1: "1-3,7,6" gives [0, 1, 2, 6, 5]."""
    indices: list[int] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text).strip(",; ")):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        if not match:
            raise ValueError(
                f"Cannot read the channels {text!r}; give numbers and ranges counted from 1, "
                "such as 1-4,7,6."
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if 0 in (first, last):
            raise ValueError("There is no channel 0: channels are counted from 1, as in 1-4,7,6.")
        if len(indices) + abs(last - first) >= MOST_CHANNELS:
            raise ValueError(f"{text!r} is more than the limit of {MOST_CHANNELS} channels.")
        step = 1 if last >= first else -1
        indices.extend(range(first - 1, last - 1 + step, step))
    return indices


def checked_channels(channels: Sequence[int] | None, available: int, name: str) -> list[int]:
    if channels is None:
        return list(range(available))
    picked = list(channels) if np.iterable(channels) else []
    if not picked or any(
        isinstance(index, bool) or not isinstance(index, numbers.Integral) or index < 0
        for index in picked
    ):
        raise ValueError(f"channels must list indices from 0, like [0, 1, 3], not {channels!r}.")
    for place, index in enumerate(picked):
        if index >= available:
            raise ValueError(
                f"{name} has no channel {index + 1} (index {index}); pick from channels 1 to "
                f"{available}, counting from 1."
            )
        if index in picked[:place]:
            raise ValueError(
                f"Channel {index + 1} (index {index}) is picked twice; name each channel once."
            )
    return [int(index) for index in picked]


def _stretch(files: Sequence[AudioFile], start: float, end: float | None) -> list[AudioFile]:
    """Files of one length, cut to the samples from `start` up to `end`, in seconds."""
    start = _seconds(start, "start")
    end = math.inf if end is None else _seconds(end, "end")
    path, rate, samples = files[0].path, files[0].rate, files[0].samples
    first, last = (round(min(time * rate, samples)) for time in (start, end))
    stretch = f"The stretch from {start:.10g} s to {end:.10g} s"
    if end < start:
        raise ValueError(f"{stretch} is reversed; the end is a time in the file, not a length.")
    if first == samples:
        raise ValueError(
            f"{path} lasts {samples / rate:.3f} s, so it has nothing from {start:.10g} s on; "
            "give an earlier start."
        )
    if first == last:
        raise ValueError(f"{stretch} holds no samples; give a later end.")
    return [replace(file, first=first, samples=last - first) for file in files]


def _seconds(time: Any, name: str) -> float:
    value = np.asarray(time)
    if value.ndim or value.dtype.kind not in "fiu" or not 0 <= value < math.inf:
        raise ValueError(f"The {name} must be a finite number of seconds, 0 or more, not {time!r}.")
    return float(value)


def _find_files(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    entries = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    found = [file for entry in entries for file in _expand(Path(entry).expanduser())]
    if not found:
        raise ValueError("No recording was given; name a file, or a set of mono files.")
    if len(set(found)) < len(found):
        twice = next(path for path in found if found.count(path) > 1)
        raise ValueError(f"{twice} is given twice; name each file once.")
    # A shell lists 10 before 2, so such lists are sorted. Any other order was chosen.
    names = [str(path) for path in found]
    as_listed = names in (sorted(names), sorted(names, key=_dictionary_key))
    numbered = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    ordered = sorted(found, key=_natural_key) if as_listed or numbered else found
    if ordered != found and not as_listed:
        warn(
            f"Numbered files are taken in the order of their numbers, from {ordered[0].name}, "
            "not in the order given; use --channels for another order."
        )
    return _unnumbered(ordered) if as_listed and not numbered else ordered


def _unnumbered(files: list[Path]) -> list[Path]:
    """Files in alphabetical order, which nobody chose: A-format's are sorted, and others named."""
    words = [re.split(r"[\W_]+", file.stem.upper()) for file in files]
    # Makers write FLU or LFU, so only the letters count.
    letters = [{"".join(sorted(word)) for word in each} for each in words]
    places = [[n for n, each in enumerate(letters) if capsule in each] for capsule in _A_FORMAT]
    if len({tuple(re.findall(r"\d+", file.name)[:1]) for file in files}) == len(files):
        return files  # numbered after all, as in 1-kick and 2-snare
    if len(files) == 4 and sorted(places) == [[0], [1], [2], [3]]:
        files = [files[place] for (place,) in places]
    warn(
        f"The files are not numbered, and are taken as {', '.join(file.name for file in files)}. "
        "If that is not the array's order, number them or use --channels."
    )
    return files


def _expand(path: Path) -> list[Path]:
    """The files that a folder or a pattern stands for."""
    if path.is_dir():
        matches = [file for file in path.iterdir() if file.suffix.lower() in _AUDIO_SUFFIXES]
    elif not path.exists() and re.search(r"[*?\[]", str(path)):
        matches = [Path(match) for match in glob.glob(str(path))]
    else:
        return [path]
    files = [file for file in matches if not file.is_dir() and not file.name.startswith(".")]
    if not files:
        raise FileNotFoundError(f"No audio file was found at {path}; check the name.")
    return sorted(files, key=_natural_key)


def _natural_key(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _dictionary_key(name: str) -> str:
    """The order of most locales, which ignore case and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def _mono_set(files: Sequence[AudioFile]) -> list[AudioFile]:
    """The files of one recording, cut to one length if they differ by a little."""
    first = files[0]
    for file in files:
        if file.channel_count != 1:
            raise ValueError(
                f"{file.path} has {file.channel_count} channels, but the {len(files)} files of a "
                "set must each be mono; give one multichannel file, or only the mono files."
            )
        if file.rate != first.rate:
            raise ValueError(
                f"{file.path} is at {file.rate:g} Hz but {first.path} at {first.rate:g} Hz; "
                "the files of one recording must share a sample rate."
            )
    short, long = (pick(files, key=lambda file: file.samples) for pick in (min, max))
    if (excess := long.samples - short.samples) > _ROUNDED_SAMPLES:
        found = f"{short.path} has {short.samples} samples but {long.path} has {long.samples}"
        if excess > min(_LAST_BUFFER * first.rate, long.samples / 20):
            raise ValueError(f"{found}; export every channel over the same span of time.")
        warn(f"{found}; all are cut to the shortest, which is right if they start together.")
    return [replace(file, samples=short.samples) for file in files]
