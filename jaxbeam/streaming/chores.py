"""Work that recurs beside a stream: it starts at one tick, and its result counts from the next.

So the result does not depend on how long the work takes, unless the stream cannot wait for it.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.core.host import at_once

_BACKLOG = 16  # periods; work that falls further behind skips audio


class Chore(NamedTuple):
    """`work(state, audio, *news)` gives the next state, and changes nothing that it is given."""

    work: Callable[..., Any]
    state: Any  # as of the last tick
    period: int  # samples from one tick to the next
    heard: tuple[np.ndarray, ...] = ()  # what the work has not been given yet
    pending: Future | None = None
    late: int = 0  # ticks that were skipped, since the work was not done
    spent: Any = None  # the state before, which the next work lets go of: that takes time too

    def hearing(self, block: np.ndarray) -> "Chore":
        return self._replace(heard=(*self.heard, block))

    def collected(self, wait: bool) -> "Chore":
        """With the result of the work, if it is done or the stream can `wait`."""
        if self.pending is None or not (wait or self.pending.done()):
            return self
        return self._replace(state=self.pending.result(), pending=None, spent=self.state)

    def started(self, executor: Executor | None, *news: Any) -> "Chore":
        """At work on what it has heard, unless it still is. With no `executor`, it works now."""
        if self.pending is not None:
            return self._replace(heard=(self._audio(),), late=self.late + 1)
        if executor is None:
            (pending := Future[Any]()).set_result(self._run(*news))
        else:
            pending = executor.submit(self._run, *news)
        return self._replace(heard=(), pending=pending, spent=None)

    def _audio(self) -> np.ndarray:
        return np.concatenate(self.heard)[-_BACKLOG * self.period :]

    def _run(self, *news: Any) -> Any:
        with at_once():
            return self.work(self.state, self._audio(), *news)


def cut_at_ticks(block: np.ndarray, position: int, period: int) -> Iterator[np.ndarray]:
    """The parts of a `block` that starts `position` samples into a stream."""
    parts = np.split(block, range(period - position % period, len(block), period))
    return (part for part in parts if len(part))


def latest(kept: np.ndarray, new: np.ndarray, length: int) -> np.ndarray:
    """The last `length` samples of both."""
    return np.concatenate([kept, new])[-length:]
