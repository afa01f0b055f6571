"""The ends of `jaxbeam live`: what --input, --output and --tracks name, checked and then opened."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from jaxbeam.audio.samples import repaired
from jaxbeam.beams.following import Aim
from jaxbeam.cli.aims import rounded_angles
from jaxbeam.cli.console import say
from jaxbeam.cli.inputs import beside_playback, channel_remedy
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones
from jaxbeam.io.arrays.presets import device_channels, playback_hint
from jaxbeam.io.audio.devices import Device
from jaxbeam.io.audio.growing import growing_wav
from jaxbeam.io.audio.raw import raw_blocks, raw_bytes
from jaxbeam.io.audio.recordings import checked_channels, parse_channels
from jaxbeam.io.audio.writing import check_audio_format
from jaxbeam.localisation.routes import OTHER, TALKER

PIPE = "-"
_REMIXED = (
    "{!r} is a sound server, which remixes the channels without a word unless it is asked for all "
    "of them in their own order. Taking {}, which --input-channels changes. Better, pick the "
    "hardware itself (hw:) from --list-devices."
)


def _is_file_name(name: str) -> bool:
    return Path(name).suffix.lower() in (".wav", ".flac", ".raw", ".pcm", ".mp3", ".ogg", ".w64")


class Source:
    """The microphones' channels and then the playback's, from a device or from stdin.

    Bad samples are silenced. `numbers` are those of the microphones' channels, from 1.
    """

    def __init__(
        self,
        name: str,
        rate: int | None,
        array: Microphones,
        channels: str | None,
        carried: int | None,
        playback: str | None = None,
    ) -> None:
        if _is_file_name(name):
            raise ValueError(
                f"--input takes a device, or - for a pipe. For {name} use `jaxbeam beam`, or "
                "pipe it in with `ffmpeg -re -i FILE -f f32le -`."
            )
        self._picked, self._carried = _picked(array, channels, carried, playback)
        self.numbers = tuple(index + 1 for index in self._picked[: len(array)])
        self.width, self.samples, self.bad_samples = len(self._picked), 0, 0
        self.device = None if name == PIPE else Device(name, "input")
        is_guessed = channels is None and carried is None
        if self.device:
            self.rate = rate or self.device.rate
            self.device.check(self._carried, self.rate)
            if is_guessed and self.device.offered > self.width:
                _doubt_first_channels(self.device, array, self.width)
            self._carried = carried or _count_to_open(self.device, array, self._picked, self.rate)
            if self.device.may_remix:
                warn(_REMIXED.format(self.device.name, self._carried))
        elif rate is None:
            raise ValueError("Raw samples do not say their rate; give it, as in --rate 48000.")
        elif carried is None and self._carried > self.width:
            raise ValueError(
                "Raw samples do not say how many channels they have; beside --channels "
                f"{channels}, give that with --input-channels."
            )
        elif sys.stdin.isatty():
            raise ValueError("--input - reads raw samples; pipe them in from another program.")
        else:
            self.rate = rate
            for count in range(self.width + 1, len(array) + 3) if is_guessed else ():
                if found := device_channels(np.asarray(array.positions), count):
                    say(
                        f"Reading {self.width} channels. For a {found[0]}'s own stream of {count}, "
                        f"add --input-channels {count} --channels {found[1]}."
                        + playback_hint(found[0])
                    )

    def open(
        self, stack: ExitStack, form: str, block: int, buffer: float, pipe_block: int
    ) -> Iterator[np.ndarray]:
        """Blocks (samples, `width`) as they come, or from a pipe in a `pipe_block`'s size."""
        if self.device is None:
            pipe: Any = sys.stdin.buffer
            blocks = raw_blocks(pipe, self._carried, form, pipe_block)
        else:
            stack.enter_context(self.device.opened(self._carried, self.rate, block, buffer))
            blocks = self.device.blocks()
        return map(self._wanted, blocks)

    def _wanted(self, block: np.ndarray) -> np.ndarray:
        block, count = repaired(block.take(self._picked, axis=1))
        if count and not self.bad_samples:
            warn(
                f"The input holds NaN, infinite or huge samples near {self.samples / self.rate:.2f}"
                " s, and such samples are silenced. If there are many, check --format."
            )
        self.samples, self.bad_samples = self.samples + len(block), self.bad_samples + count
        return block


def _picked(
    array: Microphones, channels: str | None, carried: int | None, playback: str | None
) -> tuple[list[int], int]:
    """The indices of the microphones and then of the playback; and the channels to read."""
    mics, played = len(array), [] if playback is None else parse_channels(playback)
    picked = [] if channels is None else parse_channels(channels)
    if picked and len(picked) != mics:
        raise ValueError(
            f"--channels picks {len(picked)} channel(s), but the array has {mics} "
            "microphone(s); name one channel for each, in the array's order."
        )
    count = carried or max(mics + len(played), max(picked + played, default=0) + 1)
    checked_channels(played or None, count, "The input")
    rest = picked or [*range(count)]
    rest = beside_playback(rest, played, not picked) if played else rest
    if len(rest) != mics:
        raise ValueError(
            f"The input has {len(rest)} channel(s){' beside --playback' * bool(played)}, but the "
            f"array has {mics} microphone(s). {channel_remedy(array, count)}"
        )
    return checked_channels(rest + played, count, "The input"), count


def _count_to_open(device: Device, array: Microphones, picked: list[int], rate: int) -> int:
    """All of the device's channels. Behind a plug-in, those of the preset whose own are picked."""
    for count in range(max(picked) + 1, len(array) + 3) if device.is_virtual else ():
        found = device_channels(np.asarray(array.positions), count)
        if found and parse_channels(found[1]) == picked[: len(array)]:
            return count
    return device.full_count(max(picked) + 1, rate)


def _doubt_first_channels(device: Device, array: Microphones, taken: int) -> None:
    if device_channels(np.asarray(array.positions), device.offered):
        remedy = channel_remedy(array, device.offered)
        raise ValueError(f"{device.name!r} has {device.offered} channels. {remedy}")
    warn(
        f"{device.name!r} offers {device.offered} channels, and the first {taken} are taken as "
        "the microphones; --channels picks others."
    )


class Sinks:
    """Where the output goes: stdout, devices, and WAV files, which are aligned with the input."""

    def __init__(self, names: Sequence[str], rate: int, channels: int) -> None:
        self._rate, self._channels, self.is_piped = rate, channels, PIPE in names
        self.files = [Path(name) for name in names if _is_file_name(name)]
        for file in self.files:
            if file.suffix.lower() != ".wav":
                raise ValueError(f"live records WAV, not {file}; for raw samples use --output -.")
            check_audio_format(file, rate, channels)
        if self.is_piped and sys.stdout.isatty():
            raise ValueError("--output - writes raw samples; send them to a file or a program.")
        others = [name for name in names if name != PIPE and not _is_file_name(name)]
        self.devices = [Device(name, "output") for name in others]
        for device in self.devices:
            device.check(channels, rate)
        self.clipped = 0

    @property
    def dropouts(self) -> int:
        return sum(device.dropouts for device in self.devices)

    def open(
        self, stack: ExitStack, form: str, block: int, buffer: float, latency: int
    ) -> Callable[[np.ndarray], None]:
        """`write(block)`, for blocks that lag by `latency` samples."""
        rate, channels = self._rate, self._channels
        files = [stack.enter_context(growing_wav(file, rate, channels)) for file in self.files]
        for device in self.devices:
            stack.enter_context(device.opened(channels, rate, block, buffer))
        can_clip = bool(self.devices) or (self.is_piped and form != "f32le")

        def write(output: np.ndarray) -> None:
            nonlocal latency
            for record in files:
                record(output[latency:])
            latency = max(latency - len(output), 0)
            for device in self.devices:
                device.write(output)
            if self.is_piped:
                sys.stdout.buffer.write(raw_bytes(output, form))
                sys.stdout.buffer.flush()
            if can_clip:
                self.clipped += int(np.count_nonzero(np.abs(output) > 1))

        return write


class Tracks:
    """Where --tracks goes, if anywhere: a line of JSON for each look at the sources."""

    def __init__(self, name: str | None) -> None:
        self.path = Path(name) if name and name != PIPE else None
        self._file: TextIO | None = sys.stdout if name == PIPE else None

    def open(self, stack: ExitStack) -> None:
        if self.path:
            self._file = stack.enter_context(self.path.expanduser().open("w"))

    def write(
        self,
        time: float,
        sources: Sequence[Any],
        aim: Aim | None = None,
        order: Sequence[int] = (),
    ) -> None:
        """The `sources` at so many seconds into the input. Talkers are written in an `order`."""
        if self._file is None:
            return
        rows = []
        for each in sources:
            row = {"id": each.number, **rounded_angles(each.direction)}
            row |= {"level_db": round(each.level, 1), "kind": TALKER if each.is_talker else OTHER}
            channel = order.index(each.channel) + 1 if each.channel in order else None
            rows.append(row | {"channel": channel} if order else row)
        look = {"look": rounded_angles(aim.direction)} if aim else {}
        line = {"time": round(time, 3), "sources": rows} | look
        print(json.dumps(line), file=self._file, flush=True)
