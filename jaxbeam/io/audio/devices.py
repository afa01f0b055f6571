"""Sound cards, through PortAudio."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, Self

import numpy as np

from jaxbeam.io.audio.device_queues import InputQueue, OutputQueue

Side = Literal["input", "output"]

_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
# ALSA's plug-ins offer this many channels or more, whatever is behind them. Its sound servers, for
# PulseAudio and PipeWire, offer exactly these.
_PLUG_IN, _SERVERS = 32, (32, 64)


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
    A sound server `may_remix` the channels, and one that `is_virtual` hides how many there are.
    """

    def __init__(self, name: str, side: Side) -> None:
        self._portaudio, self._side = _portaudio(), side
        found = self._find(name)
        self.name, self._index = found["name"], found["index"]
        self.offered, self.rate = found[f"max_{side}_channels"], round(found["default_samplerate"])
        host = self._portaudio.query_hostapis(found["hostapi"])["name"]
        self.is_virtual = host == "ALSA" and "hw:" not in self.name and self.offered >= _PLUG_IN
        is_named = re.search("pulse|pipewire", f"{host} {self.name}", re.IGNORECASE)
        self.may_remix = bool(is_named) or (self.is_virtual and self.offered in _SERVERS)
        self.latency = 0.0
        self._queue: Any = None

    @property
    def dropouts(self) -> int:
        return self._queue.dropouts if self._queue else 0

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

    def full_count(self, least: int, rate: int) -> int:
        """The channels to open, since a system may mix the device's own down to any fewer."""
        return self.offered if not self.is_virtual and self._takes(self.offered, rate) else least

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
        is_output = self._side == "output"
        # Half of an output's buffer is the queue. The device, which rounds its own up, is asked for
        # less, since it may take all of that from the queue at once.
        spare = block * math.ceil(buffer / 2 * rate / block)
        queue = self._queue = OutputQueue(rate, spare) if is_output else InputQueue(rate)
        kind = getattr(self._portaudio, f"{self._side.title()}Stream")
        settings = (
            rate,
            block,
            self._index,
            channels,
            "float32",
            0.4 * buffer if is_output else buffer,
        )
        try:
            with _quietly():
                self._stream = kind(*settings, callback=queue.callback)
        except self._portaudio.PortAudioError as error:
            raise OSError(f"Cannot open {self.name!r}: {error.args[0]}. Is it in use?") from None
        self._block, self._is_running = block, False
        queue.buffered = self._stream.latency
        self.latency = queue.buffered + is_output * spare / rate
        try:
            yield self
            if is_output and self._is_running:
                # Silence pushes the end out. PortAudio's own wait can hang on a lost device.
                dropouts = queue.dropouts
                self.write(np.zeros((round(queue.buffered * rate) + 2 * block, channels)))
                with self._watched():
                    self._queue.drain()
                queue.dropouts = dropouts
        finally:
            queue.close()
            with _quietly(), suppress(self._portaudio.PortAudioError):
                self._stream.abort()
                self._stream.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 blocks (samples, channels) without end. A backlog comes as one longer block."""
        while True:
            with self._watched():
                self._start()
                block = self._queue.get()
            yield block

    def write(self, block: np.ndarray) -> None:
        """Play `block` (samples, channels), waiting for room."""
        samples = np.clip(block, -1, 1).astype(np.float32)
        with self._watched():
            for start in range(0, len(samples), self._block):
                self._queue.put(samples[start : start + self._block])
                self._start()

    def skip_backlog(self) -> None:
        """Drop the input that piled up during a stall, which would otherwise stay as delay."""
        self._queue.clear()

    def _start(self) -> None:
        if not self._is_running:
            self._stream.start()
            self._is_running = True

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except (self._portaudio.PortAudioError, TimeoutError) as error:
            raise OSError(
                f"The {self._side} device {self.name!r} has stopped ({error.args[0]}). "
                "Was it unplugged?"
            ) from None
