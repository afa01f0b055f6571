"""A recording's channels: reading some of them, naming them, and telling the dead from the live."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import blocks_of, checked_audio
from jaxbeam.core.arrays import namespace
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones

FULL_SCALE = 0.99  # from which on a flat top is clipping
_DEAD_DB = 40
_MOST_NAMED = 12
_COUNTED = 2**16  # samples at a time
DEAD = f"dead (silent, or over {_DEAD_DB} dB below the rest)"
LEAVE_OUT = "Leave dead channels out with --channels, and out of the array file."


class Channels(NamedTuple):
    """Checked audio that can be read any number of times."""

    blocks: Callable[[int], Iterator[np.ndarray]]  # of a size, (size, N)
    samples: int
    numbers: Sequence[int] = ()  # of each channel in its file, from 1; none if there is no file
    labels: Sequence[str] = ()  # the same, with a mono file's name
    start: float = 0.0  # seconds into that file

    def through(self, edit: Callable[[np.ndarray], np.ndarray]) -> "Channels":
        """With each block edited."""
        return self._replace(blocks=lambda size: map(edit, self.blocks(size)))

    def only(self, rows: np.ndarray) -> "Channels":
        """These of the channels, which then have no names."""
        return self.through(lambda block: block.take(rows, axis=1))._replace(numbers=(), labels=())


@functools.singledispatch
def channels_of(audio: Any, count: int) -> Channels:
    """Of an array (samples, `count`), or of anything with `.blocks(size)`."""
    if not hasattr(audio, "blocks"):
        audio = checked_audio(np.asarray(audio), count)
        starts = functools.partial(range, 0, len(audio))
        return Channels(lambda size: (audio[at : at + size] for at in starts(size)), len(audio))
    blocks = functools.partial(blocks_of, audio, count)
    if isinstance(audio, Channels):
        return audio._replace(blocks=blocks)
    return Channels(blocks, sum(map(len, blocks(_COUNTED))))


def are_dead(power: Any) -> Any:
    """Which channels' `power` (N,) lies far below the upper quartile."""
    return power <= namespace(power).quantile(power, 3 / 4) * 10 ** (-_DEAD_DB / 10)


def named(labels: Iterable[Any]) -> str:
    """The start of a sentence about channels, up to its "is" or "are"."""
    names = [str(label) for label in labels]
    if len(names) == 1:
        return f"channel {names[0]} (counting from 1) is"
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"channels {', '.join(names[:_MOST_NAMED])}{more} (counting from 1) are"


def live_channels(power: np.ndarray, mics: Microphones, task: str) -> np.ndarray:
    """The indices of the channels that `task`, such as "locating", can use. Warns of the rest."""
    refuse_silence(power, task)
    is_coincident = not np.ptp(np.asarray(mics.positions), axis=0).any()
    if mics.directivity is not None and (is_coincident or len(mics) <= 4):
        return np.arange(len(mics))  # here silence means a source in a capsule's null
    is_dead = are_dead(power)
    refuse_one_channel(np.sum(~is_dead), task)
    if is_dead.any():
        dead = named(np.flatnonzero(is_dead) + 1)
        warn(f"In this recording {dead} {DEAD}; {task} does without.")
    return np.flatnonzero(~is_dead)


def refuse_silence(power: np.ndarray, task: str) -> None:
    if not power.any():
        raise ValueError(f"The recording is silent, so {task} has nothing to go on; check it.")


def refuse_one_channel(usable: int, task: str) -> None:
    if usable < 2:
        raise ValueError(
            f"{task.capitalize()} takes two or more channels with sound, but there is only one; "
            "check the recording."
        )


def refuse_dead_channels(power: np.ndarray) -> None:
    """For a fit that cannot do without any channel."""
    if (is_dead := are_dead(power)).any():
        raise ValueError(f"Here {named(np.flatnonzero(is_dead) + 1)} {DEAD}. {LEAVE_OUT}")


def check_playback_count(count: int) -> None:
    if not 1 <= count <= 2:
        raise ValueError(
            f"The playback must be mono or stereo, not {count} channels; mix it down as the "
            "loudspeakers do."
        )
