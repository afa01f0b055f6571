"""The two ends of `jaxbeam live`: what --input and --output name, checked and then opened."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jaxbeam.cli.console import say
from jaxbeam.cli.inputs import channel_remedy
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones
from jaxbeam.io.arrays.presets import device_channels
from jaxbeam.io.audio.devices import Device
from jaxbeam.io.audio.growing import growing_wav
from jaxbeam.io.audio.raw import raw_blocks, raw_bytes, repaired
from jaxbeam.io.audio.recordings import checked_channels, parse_channels
from jaxbeam.io.audio.writing import check_audio_format

PIPE = "-"


def _is_file_name(name: str) -> bool:
    return Path(name).suffix.lower() in (".wav", ".flac", ".raw", ".pcm", ".mp3", ".ogg", ".w64")


class Source:
    """The microphones' channels from a device or from stdin, with bad samples silenced."""

    def __init__(
        self,
        name: str,
        rate: int | None,
        array: Microphones,
        channels: str | None,
        carried: int | None,
    ) -> None:
        if _is_file_name(name):
            raise ValueError(
                f"--input takes a device, or - for a pipe. For {name} use `jaxbeam beam`, or "
                "pipe it in with `ffmpeg -re -i FILE -f f32le -`."
            )
        mics = len(array)
        picked = list(range(mics)) if channels is None else parse_channels(channels)
        if len(picked) != mics:
            raise ValueError(
                f"--channels picks {len(picked)} channel(s), but the array has {mics} "
                "microphone(s); name one channel for each, in the array's order."
            )
        self.device = None if name == PIPE else Device(name, "input")
        self._carried = carried or max(picked) + 1
        if channels is None and self._carried != mics:
            raise ValueError(
                f"The input has {carried} channel(s), but the array has {mics} microphone(s). "
                + channel_remedy(array, self._carried)
            )
        self._picked = checked_channels(picked, self._carried, "The input")
        if self.device:
            self.rate = rate or self.device.rate
            self.device.check(self._carried, self.rate)
            if channels is None and carried is None and self.device.offered > mics:
                if device_channels(np.asarray(array.positions), self.device.offered):
                    remedy = channel_remedy(array, self.device.offered)
                    raise ValueError(f"{name!r} has {self.device.offered} channels. {remedy}")
                warn(
                    f"{self.device.name!r} offers {self.device.offered} channels, and the first "
                    f"{mics} are taken as the microphones; --channels picks others."
                )
        elif rate is None:
            raise ValueError("Raw samples do not say their rate; give it, as in --rate 48000.")
        elif carried is None and self._carried > mics:
            raise ValueError(
                "Raw samples do not say how many channels they have; beside --channels "
                f"{channels}, give that with --input-channels."
            )
        elif sys.stdin.isatty():
            raise ValueError("--input - reads raw samples; pipe them in from another program.")
        else:
            self.rate = rate
            for count in range(mics + 1, mics + 3) if channels is None and not carried else ():
                if found := device_channels(np.asarray(array.positions), count):
                    say(
                        f"Reading {mics} channels. For a {found[0]}'s own stream of {count}, add "
                        f"--input-channels {count} --channels {found[1]}."
                    )
        self.samples, self.bad_samples = 0, 0

    def open(self, stack: ExitStack, form: str, block: int, buffer: float) -> Iterator[np.ndarray]:
        """Blocks (samples, microphones), as they come."""
        if self.device is None:
            blocks = raw_blocks(sys.stdin.buffer, self._carried, form)  # type: ignore[arg-type]
        else:
            stack.enter_context(self.device.opened(self._carried, self.rate, block, buffer))
            blocks = self.device.blocks()
        return map(self._microphones, blocks)

    def _microphones(self, block: np.ndarray) -> np.ndarray:
        block, count = repaired(block.take(self._picked, axis=1))
        if count and not self.bad_samples:
            warn(
                f"The input holds NaN, infinite or huge samples near {self.samples / self.rate:.2f}"
                " s, and such samples are silenced. If there are many, check --format."
            )
        self.samples, self.bad_samples = self.samples + len(block), self.bad_samples + count
        return block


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
