"""--follow and --tracks: the tracker beside the audio of `jaxbeam live`."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from jaxbeam.audio.bank import FilterBank
from jaxbeam.beams.following import Aim, next_aim
from jaxbeam.cli.aims import rounded_angles
from jaxbeam.cli.live_ends import PIPE
from jaxbeam.field.microphones import Microphones
from jaxbeam.localisation.routes import OTHER, TALKER
from jaxbeam.localisation.tracker import Tracker

_STEP = 0.064  # seconds between looks at the tracker
_MOST_STEPS = 16  # of backlog; a tracker that falls further behind skips audio
_TURN = 2e-4  # seconds that the tracker may keep Python from the audio; the default is 5e-3


class Watch:
    """Tracks the talkers, and writes their directions to `lines`, a file's name or "-".

    Given the direction (1, 3) to `start` from, it re-aims a beam with `design(directions=)`.
    """

    def __init__(
        self,
        mics: Microphones,
        rate: int,
        sound_speed: float,
        lines: str | None,
        design: Callable[..., FilterBank],
        start: np.ndarray | None,
    ) -> None:
        self._tracker = Tracker(mics, rate, sound_speed=sound_speed)
        self._rate, self._step, self._lines = rate, max(round(_STEP * rate), 1), lines
        self._design, self._aim = design, None if start is None else Aim(start[0])
        self._file: TextIO | None = None
        if self._aim:  # compiled before the audio starts
            design(directions=self._aim.direction[None])

    def over(
        self, stack: ExitStack, blocks: Iterable[np.ndarray], can_wait: bool
    ) -> Iterator[tuple[np.ndarray, FilterBank | None]]:
        """Each block, cut at the steps, and the filters to change to before it, if any.

        A pipe `can_wait` for the tracker, so its result does not depend on timing. A device cannot.
        """
        if self._lines == PIPE:
            self._file = sys.stdout
        elif self._lines:
            self._file = stack.enter_context(Path(self._lines).expanduser().open("w"))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_TURN)
        worker, pending, heard, count = stack.enter_context(ThreadPoolExecutor(1)), None, [], 0
        for block in blocks:
            for part in np.split(
                block, range(self._step - count % self._step, len(block), self._step)
            ):
                bank = None
                if pending and (can_wait or pending.done()):
                    bank, pending = pending.result(), None
                yield part, bank
                heard.append(part)
                count += len(part)
                if count % self._step == 0:
                    audio = np.concatenate(heard)[-_MOST_STEPS * self._step :]
                    heard = [audio] if pending else []
                    pending = pending or worker.submit(self._look, audio, count / self._rate)
        if pending:
            pending.result()

    def _look(self, audio: np.ndarray, time: float) -> FilterBank | None:
        talkers, before = self._tracker.push(audio), self._aim
        sources = [
            {"id": each.number, **rounded_angles(each.direction), "level_db": round(each.level, 1)}
            | {"kind": TALKER if each.is_talker else OTHER}
            for each in talkers
        ]
        line: dict[str, Any] = {"time": round(time, 3), "sources": sources}
        if self._aim:
            self._aim = next_aim(self._aim, talkers)
            line["look"] = rounded_angles(self._aim.direction)
        if self._file:
            print(json.dumps(line), file=self._file, flush=True)
        if self._aim and before and self._aim.direction is not before.direction:
            return self._design(directions=self._aim.direction[None])
        return None
