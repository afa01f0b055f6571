"""The gains of the channels, as far as their levels show them."""

from typing import Any

from jaxbeam.audio.channels import are_dead
from jaxbeam.core.arrays import namespace
from jaxbeam.core.floors import floored


def channel_gains(power: Any, possible: Any | None = None) -> Any:
    """Gains (N,) about their median: as much of each channel's level as no sound explains.

    `power` is (F, N), and `possible` (F, N, Q) the powers that Q kinds of sound would give. None
    stands for omnis in the open, which all hear the same. A capsule that may be facing a source, or
    away from one, keeps its level, and so does a dead one.
    """
    xp = namespace(power, possible)
    heard, least, most = _relative_levels(power), 0, 0
    if possible is not None:
        levels = _relative_levels(possible)
        least, most = levels.min(axis=1), levels.max(axis=1)
    return xp.where(are_dead(power.sum(axis=0)), 1, xp.exp(heard - xp.clip(heard, least, most)))


def _relative_levels(power: Any) -> Any:
    """In nepers over the median channel's, as the median over frequency."""
    xp = namespace(power)
    levels = xp.log(floored(power, power.max())) / 2
    return xp.median(levels - xp.median(levels, axis=1, keepdims=True), axis=0)
