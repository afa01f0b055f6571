"""Sound cards, through PortAudio.

Streams are read and written from the caller's thread, so no Python runs in an audio callback.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, Self

import numpy as np

Side = Literal["input", "output"]

_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
_MOST_SKIPS = 1000  # of a whole buffer: a virtual device may never run dry
_STALL = 0.25  # seconds past the buffer
_PATIENCE = 3.0  # seconds without a sample, after which a device counts as gone


def _portaudio() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise OSError(
            "Devices need the sounddevice package: pip install sounddevice. Pipes (-) do not."
        ) from None
    except OSError:
        raise OSError(
            "Devices need the PortAudio library, such as Debian's libportaudio2. Pipes (-) do not."
        ) from None
    return sounddevice


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide the lines of source that PortAudio and ALSA print beside each error they return."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def device_lines() -> list[str]:
    """One line for each device: its number, name, channels and usual rate."""
    portaudio = _portaudio()
    return [
        f"{each['index']}: {each['name']} ({portaudio.query_hostapis(each['hostapi'])['name']}), "
        f"{each['max_input_channels']} in, {each['max_output_channels']} out, "
        f"{each['default_samplerate']:g} Hz"
        for each in portaudio.query_devices()
    ]


class Device:
    """One side of a device, found by its number, by part of its name, or as "default".

    `offered` is its most channels and `rate` its usual rate in Hz. Once it is `opened`,
    `dropouts` counts the times that samples were lost, and `latency` is its buffer in seconds.
    """

    def __init__(self, name: str, side: Side) -> None:
        self._portaudio, self._side = _portaudio(), side
        found = self._find(name)
        self.name, self._index = found["name"], found["index"]
        self.offered, self.rate = found[f"max_{side}_channels"], round(found["default_samplerate"])
        self.dropouts, self.latency = 0, 0.0

    def _find(self, name: str) -> dict[str, Any]:
        side = self._side
        usable = [each for each in self._portaudio.query_devices() if each[f"max_{side}_channels"]]
        if name.isdecimal() or name == "default":
            index = self._portaudio.default.device[side] if name == "default" else int(name)
            found = [each for each in usable if each["index"] == index]
        else:
            found = [each for each in usable if name == each["name"]] or [
                each for each in usable if name.casefold() in each["name"].casefold()
            ]
        if len(found) == 1:
            return found[0]
        listed = "; ".join(f"{each['index']}: {each['name']}" for each in found or usable)
        if found:
            raise ValueError(f"{name!r} fits several {side} devices; give a number. {listed}.")
        raise ValueError(
            f"There is no {side} device {name!r}. "
            + (f"Choose from {listed}." if usable else "None was found; is it plugged in and free?")
        )

    def check(self, channels: int, rate: int) -> None:
        """Refuse a channel count or a rate that the device lacks, naming what it has."""
        if channels <= self.offered and self._takes(channels, rate):
            return
        rates = [each for each in _RATES if self._takes(min(channels, self.offered), each)]
        if not rates:
            raise OSError(
                f"The {self._side} device {self.name!r} offers {self.offered} channel(s) at "
                f"{self.rate} Hz, but will not open with {channels}; is another program using it?"
            )
        remedy = "Choose one with --rate."
        if channels > self.offered:
            remedy = "Choose another device, or fewer outputs."
            remedy = "Check the device and the array." if self._side == "input" else remedy
        raise ValueError(
            f"The {self._side} device {self.name!r} offers {self.offered} channel(s) at "
            f"{', '.join(map(str, rates))} Hz, not {channels} at {rate} Hz. {remedy}"
        )

    def _takes(self, channels: int, rate: int) -> bool:
        check = getattr(self._portaudio, f"check_{self._side}_settings")
        try:
            with _quietly():
                check(self._index, channels, "float32", samplerate=rate)
        except self._portaudio.PortAudioError:
            return False
        return True

    @contextmanager
    def opened(self, channels: int, rate: int, block: int, buffer: float) -> Iterator[Self]:
        """Run the device, with `buffer` seconds between it and us. An output is played out."""
        kind = getattr(self._portaudio, f"{self._side.title()}Stream")
        try:
            with _quietly():
                self._stream = kind(rate, block, self._index, channels, "float32", buffer)
        except self._portaudio.PortAudioError as error:
            raise OSError(f"Cannot open {self.name!r}: {error.args[0]}. Is it in use?") from None
        self._block, self._pause, self._is_running = block, block / rate / 4, False
        self._rate = rate
        self.latency, self._buffered = self._stream.latency, round(self._stream.latency * rate)
        try:
            yield self
            if self._side == "output" and self._is_running:
                # Silence pushes the end out. PortAudio's own wait can hang on a lost device.
                self._play(np.zeros((self._buffered + 2 * block, channels)))
        finally:
            with _quietly(), suppress(self._portaudio.PortAudioError):
                self._stream.abort()
                self._stream.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 blocks (samples, channels) without end. A backlog comes as one longer block."""
        while True:
            with self._watched():
                ready = self._wait_for("read_available", self._block)
                block, has_overflowed = self._stream.read(min(ready, 16 * self._block))
            self.dropouts += has_overflowed
            yield block

    def write(self, block: np.ndarray) -> None:
        """Play `block` (samples, channels), waiting for room."""
        # Silence at the start, and after a dropout, is the time that later blocks may be late by.
        if not self._is_running:
            self._play(np.zeros((self._buffered, block.shape[1])))
            self._played = time.monotonic()
        was_dry, before, self._played = self._play(block), self._played, time.monotonic()
        # PortAudio can recover while it is polled, and then not say so; a long stall is plain.
        if was_dry or self._played - before > self.latency + len(block) / self._rate + _STALL:
            self.dropouts += 1
            self._play(np.zeros((max(self._buffered - len(block), 0), block.shape[1])))

    def skip_backlog(self) -> None:
        """Drop the input that piled up during a stall, which would otherwise stay as delay."""
        with self._watched():
            for _ in range(_MOST_SKIPS):
                if (ready := self._stream.read_available) < self._block:
                    return
                self._stream.read(ready)

    def _play(self, block: np.ndarray) -> bool:
        """Whether the device had run dry."""
        samples, was_dry = np.ascontiguousarray(np.clip(block, -1, 1), np.float32), False
        while len(samples):
            with self._watched():
                room = self._wait_for("write_available", 1)
                was_dry |= self._stream.write(samples[:room])
            samples = samples[room:]
        return was_dry

    def _wait_for(self, count: str, least: int) -> int:
        """Poll, because a blocking call can wait for ever on a device that has gone."""
        if not self._is_running:
            self._stream.start()
            self._is_running = True
        for _ in range(round(_PATIENCE / self._pause)):
            if (ready := getattr(self._stream, count)) >= least:
                return ready
            time.sleep(self._pause)
        raise self._portaudio.PortAudioError(f"nothing for {_PATIENCE:g} s")

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except self._portaudio.PortAudioError as error:
            raise OSError(
                f"The {self._side} device {self.name!r} has stopped ({error.args[0]}). "
                "Was it unplugged?"
            ) from None
