"""Telling dead channels from live ones, and naming them."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxbeam.field.microphones import Microphones

_DEAD_DB = 40
_MOST_NAMED = 12
DEAD = f"dead (silent, or over {_DEAD_DB} dB below the rest)"
LEAVE_OUT = "Leave dead channels out with --channels, and out of the array file."


def are_dead(power: np.ndarray) -> np.ndarray:
    """Which channels' `power` (N,) lies far below the upper quartile."""
    return power <= np.percentile(power, 75) * 10 ** (-_DEAD_DB / 10)


def named(labels: Iterable[Any]) -> str:
    """The start of a sentence about channels, up to its "is" or "are"."""
    names = [str(label) for label in labels]
    if len(names) == 1:
        return f"channel {names[0]} (counting from 1) is"
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"channels {', '.join(names[:_MOST_NAMED])}{more} (counting from 1) are"


def live_channels(power: np.ndarray, mics: Microphones, task: str) -> np.ndarray:
    """The indices of the channels that `task`, such as "locating", can use. Warns of the rest."""
    if not power.any():
        raise ValueError(f"The recording is silent, so {task} has nothing to go on; check it.")
    is_coincident = not np.ptp(np.asarray(mics.positions), axis=0).any()
    if mics.directivity is not None and (is_coincident or len(mics) <= 4):
        return np.arange(len(mics))  # here silence means a source in a capsule's null
    is_dead = are_dead(power)
    if np.sum(~is_dead) < 2:
        raise ValueError(
            f"{task.capitalize()} takes two or more channels with sound, but there is only one; "
            "check the recording."
        )
    if is_dead.any():
        dead = named(np.flatnonzero(is_dead) + 1)
        warnings.warn(f"In this recording {dead} {DEAD}; {task} does without.", stacklevel=4)
    return np.flatnonzero(~is_dead)


def refuse_dead_channels(power: np.ndarray) -> None:
    """For a fit that cannot do without any channel."""
    if (is_dead := are_dead(power)).any():
        raise ValueError(f"Here {named(np.flatnonzero(is_dead) + 1)} {DEAD}. {LEAVE_OUT}")
