"""The gains of the channels, as far as their levels show them."""

import numpy as np

from jaxbeam.audio.channels import are_dead
from jaxbeam.core.floors import floored


def channel_gains(power: np.ndarray, possible: np.ndarray | None = None) -> np.ndarray:
    """Gains (N,) about their median: as much of each channel's level as no sound explains.

    `power` is (F, N), and `possible` (F, N, Q) the powers that Q kinds of sound would give. None
    stands for omnis in the open, which all hear the same. A capsule that may be facing a source, or
    away from one, keeps its level, and so does a dead one.
    """
    heard, least, most = _relative_levels(power), 0, 0
    if possible is not None:
        levels = _relative_levels(possible)
        least, most = levels.min(axis=1), levels.max(axis=1)
    return np.where(are_dead(power.sum(axis=0)), 1, np.exp(heard - np.clip(heard, least, most)))


def _relative_levels(power: np.ndarray) -> np.ndarray:
    """In nepers over the median channel's, as the median over frequency."""
    levels = np.log(floored(power, power.max())) / 2
    return np.median(levels - np.median(levels, axis=1, keepdims=True), axis=0)
