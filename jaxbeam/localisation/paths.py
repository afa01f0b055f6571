"""One source's path over the sphere: a Kalman filter with heavy tails, and its smoother.

The state is a direction and its velocity (6,), in radians and seconds.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.localisation.onsets import VOICED, vowel_share
from jaxbeam.special.sphere import normalised

# Set on simulated walkers in rooms, with other seeds than experiments/tracking.py reports.
_FIRST_SPEED = math.radians(20)  # per second: the spread of a new source's velocity
_RESTLESS = math.radians(4)  # per second: what a still source's velocity may gain in a second
_AGILE = 0.25  # what a moving one's may gain besides, as a share of its speed
_TAILS = 3.0  # degrees of freedom of a bearing's error
_GATE, _FARTHEST = 12.0, math.radians(30)  # the most `mahalanobis` and angle to its own bearing
_MOVING = 3.0  # the squared Mahalanobis length of a velocity that is believed
_UNNOTICED = 0.3  # seconds for which a turn may not have shown
# Seconds of silence that end a path: at most, before it is believed, and more once it is.
_LONGEST_PAUSE, _FIRST_PAUSE, _PAUSE = 5.0, 0.5, 0.7
_PATIENCE = 10  # seconds more for each that it has been heard
_SIZE, _COLUMNS = 6, 8  # of the state, and of a row of `smoothed`
_HINDSIGHT = 256  # moments, after which the past is settled
_SYLLABLES, _BRIEF = 3, 0.2  # lively moments of a talker, at the least; and seconds of a clap


class Course(NamedTuple):
    """A path's T moments."""

    times: np.ndarray  # (T,)
    directions: np.ndarray  # (T, 3)
    powers: np.ndarray  # (T,)
    bearings: np.ndarray  # (T, 3): where it was heard, or zeros


class Path:
    """A source first heard at `time`, from `bearing` (3,), whose `error` is a covariance."""

    def __init__(self, time: float, bearing: np.ndarray, error: np.ndarray) -> None:
        self.state = np.append(bearing, np.zeros(3))
        self.covariance = _FIRST_SPEED**2 * np.eye(_SIZE)
        self.covariance[:3, :3] = error
        self.born = self.heard = self.spoke = time
        self.bearing = bearing  # as it was last heard
        self.merit, self.power, self.number = 0.0, 0.0, 0  # it has a number once it is believed
        self._steps: list[tuple] = []
        self._settled = [np.zeros((0, _COLUMNS))]
        self._syllables, self._powers, self._began = 0, np.zeros(2), time
        self._gain: np.ndarray = np.zeros_like(self.covariance)
        self._predicted = self.state

    @property
    def direction(self) -> np.ndarray:
        return normalised(self.state[:3])

    @property
    def is_talker(self) -> bool:
        """Whether it has been lively for longer than a clap, and where a voice is."""
        is_lasting = self._syllables >= _SYLLABLES and self.spoke - self._began >= _BRIEF
        return is_lasting and vowel_share(self._powers) > VOICED

    @property
    def is_steady(self) -> bool:
        """Whether it goes on being heard with no lively moment."""
        return not self.is_talker and self.heard - self.spoke > _BRIEF

    def add_syllable(self, time: float, powers: np.ndarray) -> None:
        """Count a lively moment, with its `Moments.powers`."""
        self._began, self.spoke = self._began if self._syllables else time, time
        self._syllables, self._powers = self._syllables + 1, self._powers + powers

    def is_over(self, time: float) -> bool:
        """A clap is soon over; whoever has talked for a while may pause."""
        patience = _PAUSE + _PATIENCE * (self.heard - self.born) if self.number else 0
        return time - self.heard > min(_FIRST_PAUSE + patience, _LONGEST_PAUSE)

    def advance(self, seconds: float, time: float, is_crossing: bool) -> None:
        """By `seconds`, to `time`. In a pause, only a source that surely moved goes on moving.

        While it `is_crossing` another, it may be hidden and not silent.
        """
        direction, velocity = self.direction, self.state[3:]
        velocity = velocity - direction * (direction @ velocity)
        step = np.eye(_SIZE) + seconds * np.eye(_SIZE, k=3)
        if 0 <= time - self.heard - _FIRST_PAUSE < seconds and not is_crossing:
            step[3:, 3:] *= velocity @ np.linalg.solve(self.covariance[3:, 3:], velocity) > _MOVING
        drift = (_RESTLESS**2 + _AGILE**2 * velocity @ velocity) * seconds
        before = step @ self.covariance
        self.covariance = before @ step.T + np.diag(np.repeat([drift * seconds**2, drift], 3))
        self._gain = np.linalg.solve(self.covariance, before).T
        self.state = self._predicted = step @ np.append(direction, velocity)

    def mahalanobis(self, bearing: np.ndarray, error: np.ndarray) -> float:
        """The squared Mahalanobis distance to `bearing`."""
        miss = bearing - self.direction
        return float(miss @ np.linalg.solve(self.covariance[:3, :3] + error, miss))

    def _turn(self, time: float) -> np.ndarray:
        """The covariance (6, 6) of having stopped or turned back since it was last heard."""
        change = np.kron([time - self.heard + _UNNOTICED, 1], self.state[3:])
        return np.outer(change, change)

    def may_be_at(
        self, bearing: np.ndarray, error: np.ndarray, time: float, explains: bool
    ) -> bool:
        """Whether it is near, and either `explains` that moment's sound or is within its errors."""
        pause, farthest = time - self.heard, _FARTHEST
        if pause > _FIRST_PAUSE:  # then a neighbour may have begun
            farthest = min(_FARTHEST, _FARTHEST / 2 + pause * np.linalg.norm(self.state[3:]))
        has_stayed = self.bearing @ bearing > math.cos(_FARTHEST / 2)
        is_near = has_stayed or self.direction @ bearing > math.cos(farthest)
        error = error + self._turn(time)[:3, :3]
        return is_near and (explains or self.mahalanobis(bearing, error) < _GATE)

    def allow_turn(self, bearing: np.ndarray, error: np.ndarray, time: float) -> None:
        """Forget the velocity, if that is what it takes to explain `bearing`."""
        turn = self._turn(time)
        if self.mahalanobis(bearing, error) > _GATE / 2 + self.mahalanobis(
            bearing, error + turn[:3, :3]
        ):
            self.covariance = self.covariance + turn

    def likelihood(self, bearing: np.ndarray, error: np.ndarray) -> float:
        size = np.linalg.det(self.covariance[:3, :3] + error) ** (1 / 3)
        return (1 + self.mahalanobis(bearing, error) / _TAILS) ** (-_TAILS / 2 - 1) / size

    def correct(self, bearing: np.ndarray, error: np.ndarray) -> None:
        error = error * (_TAILS + self.mahalanobis(bearing, error)) / (_TAILS + 2)
        gain = np.linalg.solve(self.covariance[:3, :3] + error, self.covariance[:3]).T
        self.state = self.state + gain @ (bearing - self.direction)
        self.covariance = self.covariance - gain @ self.covariance[:3]

    def record(self, time: float, power: float) -> None:
        """Keep this moment for `smoothed`."""
        bearing = self.bearing * (self.heard == time)
        self._steps.append((time, power, bearing, self.state, self._predicted, self._gain))
        if len(self._steps) == 4 * _HINDSIGHT:
            self._settled.append(self._rows()[: 3 * _HINDSIGHT])
            del self._steps[:-_HINDSIGHT]

    def settle(self) -> None:
        """Let go of all that only later moments would need."""
        self._settled, self._steps = [*self._settled, self._rows()], []

    def smoothed(self) -> Course:
        """Up to its last sound, in hindsight."""
        rows = np.vstack([*self._settled, self._rows()])
        return Course(rows[:, 0], normalised(rows[:, 5:]), rows[:, 1], rows[:, 2:5])

    def _rows(self) -> np.ndarray:
        """By the recursion of Rauch, Tung and Striebel."""
        if not (steps := [step for step in self._steps if step[0] <= self.heard]):
            return np.zeros((0, _COLUMNS))
        *known, states, predicted, gains = map(np.array, zip(*steps, strict=True))
        for now in range(len(steps) - 1, 0, -1):
            states[now - 1] += gains[now] @ (states[now] - predicted[now])
        return np.column_stack([*known, states[:, :3]])
