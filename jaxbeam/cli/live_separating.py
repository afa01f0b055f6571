"""`jaxbeam live --separate`."""

from collections.abc import Sequence

import numpy as np

from jaxbeam.cli.live_ends import Source, Tracks
from jaxbeam.streaming.chores import cut_at_ticks
from jaxbeam.streaming.separation import (
    Separation,
    lacks_echo,
    separation_step,
    tick_length,
    with_numbers,
)

_NO_ECHO = (
    " No echo of the playback was heard; check its channels, and that it comes before its echo, by "
    "half a second at the most."
)


def block_for(latency: float, source: Source) -> int:
    """The samples in a step: a quarter of the `latency` on a device, and half of it on a pipe."""
    return max(round(latency * source.rate / (4 if source.device else 2)), 1)


class Separating:
    """The outputs are put in the `order` of the flags, if there is one."""

    def __init__(
        self,
        state: Separation,
        source: Source,
        block: int,
        order: Sequence[int],
        gain: float,
        tracks: Tracks,
    ) -> None:
        self._state, self._source, self._tracks = (
            with_numbers(state, source.numbers),
            source,
            tracks,
        )
        self._order, self._gain = list(order), np.float32(10 ** (gain / 20))
        # Blocks of one size round alike, however a pipe is cut into reads.
        self.latency, self.block, self.pipe_block = state.latency, block, block
        self.description = (
            f"{len(source.numbers)} channel(s) to {len(order)} talker(s) at {source.rate:g} Hz"
        )

    def step(self, block: np.ndarray) -> np.ndarray:
        outputs, tick = [], tick_length(self._source.rate)
        for part in cut_at_ticks(block, self._state.samples, tick):
            self._state, output = self._step(part)
            outputs.append(output)
            if self._state.samples % tick == 0 and self._state.samples > tick:
                time = (self._state.samples - tick) / self._source.rate
                self._tracks.write(time, self._state.sources, order=self._order)
        return np.concatenate(outputs)

    def finish(self) -> np.ndarray:
        """The last `latency` samples."""
        return self._step(np.zeros((self.latency, self._source.width), np.float32))[1]

    def summary(self) -> str:
        text = _NO_ECHO * lacks_echo(self._state)
        if self._source.device:
            remedy = "; fewer talkers or a lower --rate need less time" * bool(self._state.skipped)
            text += f" Updates skipped: {self._state.skipped}{remedy}."
        return text

    def _step(self, samples: np.ndarray) -> tuple[Separation, np.ndarray]:
        heard, played = np.split(samples, [len(self._source.numbers)], axis=1)
        state, output = separation_step(self._state, heard, playback=played)
        return state, self._gain * output[:, self._order]
