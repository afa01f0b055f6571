"""`jaxbeam live` through designed filters, which follow the aim and the usable channels."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.bank import FilterBank, start_stream, stream_step, switch_filters
from jaxbeam.beams.following import Aim, next_aim
from jaxbeam.cli.live_ends import Source, Tracks
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones
from jaxbeam.localisation.tracker import Present, Tracker
from jaxbeam.streaming import channel_watch as watching
from jaxbeam.streaming.chores import Chore, cut_at_ticks
from jaxbeam.streaming.tracking import on_usable, tracker_step

_DELAY = 0.02  # seconds, for the filters and a device's block together
_SHORTEST_BLOCK = 0.002  # seconds
_TICK = 0.064  # seconds between looks at the tracker


class Steering(NamedTuple):
    """The filters, and what they were designed for."""

    design: Callable[..., FilterBank]  # takes `mics`, `taps`, and `directions` if there is an aim
    mics: Microphones
    bank: FilterBank
    tracker: Tracker | None
    aim: Aim | None
    usable: tuple[int, ...] = ()
    rows: tuple[int, ...] = ()  # the microphones that the tracker hears
    sources: tuple[Present, ...] = ()


def device_block(bank: FilterBank) -> int:
    """The longest block of 2ⁿ samples that keeps the delay within `_DELAY`, if any does."""
    room = max(_DELAY * bank.rate - bank.latency, 2 * _SHORTEST_BLOCK * bank.rate, 1)
    return 2 ** int(np.log2(room))


class Filtering:
    """A pipe waits for the tracker and the checks, so its result does not depend on timing."""

    def __init__(
        self,
        first: Steering,
        source: Source,
        sound_speed: float,
        keep_faulty: bool,
        tracks: Tracks,
        executor: Executor,
    ) -> None:
        bank, every, tick = first.bank, tuple(range(len(first.mics))), round(_TICK * source.rate)
        self.latency, self.block, self.pipe_block = bank.latency, device_block(bank), 0
        self.description = "{1} channel(s) to {2} at {3:g} Hz, {0} taps".format(
            *bank.filters.shape, bank.rate
        )
        self._stream = start_stream(
            bank, block_size=self.block if source.device else len(bank.filters)
        )
        stream_step(self._stream, np.zeros((self.block, len(every)), np.float32))  # the slowest
        if first.aim:  # compiled before the audio starts
            first.design(mics=first.mics, directions=first.aim.direction[None])
        self._steering = Chore(_steered, first._replace(usable=every, rows=every), max(tick, 1))
        period = watching.TICKS * self._steering.period
        self._watch = watching.channel_watch(
            first.mics, source.rate, sound_speed, keep_faulty, period
        )
        self._source, self._tracks, self._executor = source, tracks, executor
        self._samples = self._looked = 0

    def step(self, block: np.ndarray) -> np.ndarray:
        outputs = []
        for part in cut_at_ticks(block, self._samples, self._steering.period):
            self._collect(not self._source.device)
            self._stream, output = stream_step(self._stream, part)
            self._steering, self._watch = self._steering.hearing(part), self._watch.hearing(part)
            self._samples += len(part)
            outputs.append(output)
            if self._samples % self._watch.period == 0:
                self._check(not self._source.device)
                self._watch = self._watch.started(self._executor)
            if self._samples % self._steering.period == 0:
                self._looked = self._looked if self._steering.pending else self._samples
                self._steering = self._steering.started(self._executor, self._watch.state.usable)
        return np.concatenate(outputs)

    def finish(self) -> np.ndarray:
        """The last `latency` samples."""
        self._collect(True)
        self._check(True)
        return stream_step(self._stream, np.zeros((self.latency, self._stream.history.shape[1])))[1]

    def summary(self) -> str:
        return ""

    def _check(self, wait: bool) -> None:
        before, self._watch = self._watch.state, self._watch.collected(wait)
        watching.warn_of_news(before, self._watch.state, self._source.numbers)

    def _collect(self, wait: bool) -> None:
        before, self._steering = self._steering, self._steering.collected(wait)
        if (now := self._steering.state) is not before.state and now.tracker:
            self._tracks.write(self._looked / self._source.rate, now.sources, now.aim)
        if now.bank is not before.state.bank:
            self._stream = switch_filters(self._stream, now.bank)


def _steered(before: Steering, audio: np.ndarray, usable: tuple[int, ...]) -> Steering:
    state = before._replace(usable=usable)
    if state.tracker:
        tracker, rows = on_usable(state.tracker, state.rows, state.mics, usable)
        tracker, sources = tracker_step(tracker, audio[:, rows])
        aim = state.aim and next_aim(state.aim, sources)
        state = state._replace(tracker=tracker, rows=rows, sources=tuple(sources), aim=aim)
    has_turned = state.aim and before.aim and state.aim.direction is not before.aim.direction
    if not has_turned and usable == before.usable:
        return state
    aimed = {"directions": state.aim.direction[None]} if state.aim else {}
    filters = np.zeros_like(state.bank.filters)
    try:
        some = state.design(mics=state.mics[list(usable)], taps=len(filters), **aimed)
    except ValueError as error:
        warn(f"The filters stay as they are, since the usable channels allow no others: {error}")
        return state
    filters[:, usable] = some.filters
    return state._replace(bank=state.bank._replace(filters=filters))
