"""Which talker a beam should follow."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_LEAD = 3.0  # dB over the one followed, or two talkers of one level would toss the beam about
_PAUSE = 0.5  # seconds, after which a talker cannot draw the beam
_STEP = math.cos(math.radians(2))  # a smaller move is not worth new filters


class Aim(NamedTuple):
    """Where a beam points, and the number of the talker there, if any."""

    direction: np.ndarray
    talker: int | None = None


def next_aim(aim: Aim, talkers: Sequence[Any]) -> Aim:
    """The aim at the loudest of a tracker's `talkers`. In a pause, the beam stays where it is."""
    rivals = [
        each
        for each in talkers
        if each.number == aim.talker or (each.is_talker and each.silence < _PAUSE)
    ]
    if not rivals:
        return aim
    chosen = max(rivals, key=lambda each: each.level + _LEAD * (each.number == aim.talker))
    has_moved = chosen.direction @ aim.direction < _STEP and chosen.silence < _PAUSE
    return Aim(np.asarray(chosen.direction, float) if has_moved else aim.direction, chosen.number)
