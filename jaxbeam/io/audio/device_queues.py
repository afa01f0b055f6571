"""The samples between a device's callback and the thread that works on them.

Every host API of PortAudio has callbacks, and flags dropouts to them. Blocking calls are missing
from some, and silent about dropouts in others. A callback only copies samples.
"""

import collections
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

PATIENCE = 3.0  # seconds without a callback, after which a device counts as gone
_STALL = 0.25  # seconds between callbacks past the buffer: a dropout, even if none is flagged
_BACKLOG, _MOST_BLOCKS = 1.0, 16  # seconds of input that may wait; and blocks taken at a time


class DeviceQueue:
    """For a device at `rate`. Its own buffer lasts `buffered` seconds, once that is known."""

    def __init__(self, rate: float) -> None:
        self.dropouts, self.buffered, self._rate = 0, 0.0, rate
        self._blocks, self._count = collections.deque[np.ndarray](), 0
        self._changed, self._is_closed = threading.Condition(), False
        self._called: float | None = None
        self._lead = 0.0  # seconds by which the device is ahead of the clock

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _in_callback(self, samples: int, is_ready: Callable[[], bool]) -> bool:
        """Wait until it `is_ready`, for as long as the device can spare; whether it had stalled.

        A sound card spares its buffer at the most, and a file any time that it has run ahead by.
        """
        before, now = self._called, time.monotonic()
        gap = 0.0 if before is None else now - before
        self._changed.wait_for(lambda: self._is_closed or is_ready(), max(self._lead - gap, 0))
        self._called = time.monotonic()
        self._lead = max(self._lead - gap - (self._called - now), 0) + samples / self._rate
        return gap > self.buffered + _STALL

    def _in_caller(self, is_ready: Callable[[], bool]) -> None:
        if not self._changed.wait_for(is_ready, PATIENCE + self.buffered):
            raise TimeoutError(f"nothing for {PATIENCE:g} s")

    def _put(self, block: np.ndarray) -> None:
        self._blocks.append(block)
        self._count += len(block)
        self._changed.notify_all()

    def _taken(self, most: int) -> list[np.ndarray]:
        """Blocks of up to so many samples in all."""
        taken = []
        while self._blocks and most:
            block = self._blocks.popleft()
            if len(block) > most:
                self._blocks.appendleft(block[most:])
            taken.append(block := block[:most])
            most, self._count = most - len(block), self._count - len(block)
        self._changed.notify_all()
        return taken


class InputQueue(DeviceQueue):
    _is_full = False

    def callback(self, block: np.ndarray, samples: int, _: Any, status: Any) -> None:
        def has_room() -> bool:
            return self._count < _BACKLOG * self._rate

        with self._changed:
            has_stalled = self._in_callback(samples, has_room)
            was_full, self._is_full = self._is_full, not has_room()
            is_lost = status.input_overflow or has_stalled or self._is_full > was_full
            self.dropouts += bool(is_lost) and not self._is_closed
            if not self._is_full:
                self._put(block.copy())

    def get(self) -> np.ndarray:
        """The next block. A backlog comes as a longer one."""
        with self._changed:
            self._in_caller(lambda: self._count > 0)
            return np.concatenate(self._taken(_MOST_BLOCKS * len(self._blocks[0])))

    def clear(self) -> None:
        with self._changed:
            self._taken(self._count)


class OutputQueue(DeviceQueue):
    """It starts with so many samples of silence, `spare`, by which later blocks may be late."""

    def __init__(self, rate: float, spare: int) -> None:
        super().__init__(rate)
        self.spare, self._is_dry, self._has_failed = spare, True, False

    def callback(self, block: np.ndarray, samples: int, _: Any, status: Any) -> None:
        with self._changed:
            has_stalled = self._in_callback(samples, lambda: self._count >= samples)
            taken = np.concatenate([block[:0], *self._taken(samples)])
            block[: len(taken)], block[len(taken) :] = taken, 0
            self._is_dry |= len(taken) < samples
            self._has_failed |= self._is_dry or has_stalled or bool(status.output_underflow)

    def put(self, block: np.ndarray) -> None:
        """Waits for room. A dropout counts only now, since the silence after the end is none."""
        with self._changed:
            self._in_caller(lambda: self._count <= self.spare)
            self.dropouts += self._has_failed
            if self._is_dry:
                self._put(np.zeros((self.spare, block.shape[1]), block.dtype))
            self._is_dry = self._has_failed = False
            self._put(block)

    def drain(self) -> None:
        with self._changed:
            self._in_caller(lambda: not self._count)
