"""Which of the tracker's sources may be what is left of the device's own loudspeaker."""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.localisation.tracker import Tracker
from jaxbeam.separation.echo import LONGEST_DELAY, Echo
from jaxbeam.separation.playback import BESIDE, is_faint

_RINGING = 0.5  # seconds after its echo, in which a loudspeaker may still be heard
_TRIAL = 6.0  # seconds of playback, after which an echo would have been found and placed
_LOUDER = 100.0  # the power, over that of playback which had no echo, that gets another trial


class OwnVoice(NamedTuple):
    """Times are in seconds into the stream."""

    echo: Echo | None = None
    directions: np.ndarray = np.zeros((0, 3))  # toward the loudspeakers, once they are known
    until: float = -math.inf  # when they may last be heard
    tried: float = 1e-10  # the playback's power, up to which it has had no echo
    trial: float = 0.0  # for how long it has been louder

    def placed(self, echo: Echo | None, tracker: Tracker, rows: tuple[int, ...]) -> "OwnVoice":
        """By the latest `echo`, at the microphones `rows`, which the `tracker` hears."""
        if echo is None or echo is self.echo:
            return self
        return self._replace(echo=echo, directions=echo.directions(tracker.scanner, np.array(rows)))

    def after(
        self, left: np.ndarray, own: np.ndarray, played: np.ndarray, time: float, seconds: float
    ) -> "OwnVoice":
        """So many `seconds`, up to `time`, of what is `left` without the `own` echo of `played`."""
        if len(self.directions):
            return self if is_faint(own, left + own) else self._replace(until=time + _RINGING)
        if (power := float(played.var(axis=0, dtype=float).sum())) <= _LOUDER * self.tried:
            return self
        until = time + LONGEST_DELAY + _RINGING
        trial = self.trial + seconds * (not self.echo or self.echo.is_settled)
        tried, trial = (power, 0.0) if trial > _TRIAL else (self.tried, trial)
        return self._replace(until=until, tried=tried, trial=trial)

    def may_be_at(self, direction: np.ndarray, tracker: Tracker, time: float) -> bool:
        """While a loudspeaker that has not been placed yet plays, it may be anywhere."""
        angles = tracker.grid.symmetry.apart(direction, self.directions)
        reach = BESIDE if self.echo and self.echo.is_settled else 2 * BESIDE
        return bool(angles.min() < reach) if len(angles) else time < self.until
