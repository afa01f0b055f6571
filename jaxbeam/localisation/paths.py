"""One source's path over the sphere: a Kalman filter with heavy tails, and its smoother.

The state is a direction and its velocity (6,), in radians and seconds.
"""

import math

import numpy as np

from jaxbeam.special.sphere import normalised

# Set on simulated walkers in rooms, with other seeds than experiments/tracking.py reports.
_FIRST_SPEED = math.radians(20)  # per second: the spread of a new source's velocity
_RESTLESS = math.radians(4)  # per second: what a still source's velocity may gain in a second
_AGILE = 0.25  # what a moving one's may gain besides, as a share of its speed
_TAILS = 3.0  # degrees of freedom of a bearing's error
_GATE, _FARTHEST = 12.0, math.radians(30)  # the most `mahalanobis` and angle to its own bearing
_UNNOTICED = 0.3  # seconds for which a turn may not have shown
# Seconds of silence that end a path: at most, before it is believed, and more once it is.
_LONGEST_PAUSE, _FIRST_PAUSE, _PAUSE = 5.0, 0.5, 0.7
_PATIENCE = 10  # seconds more for each that it has been heard
_SIZE = 6  # of the state


class Path:
    """A source first heard at `time`, from `bearing` (3,), whose `error` is a covariance."""

    def __init__(self, time: float, bearing: np.ndarray, error: np.ndarray) -> None:
        self.state = np.append(bearing, np.zeros(3))
        self.covariance = _FIRST_SPEED**2 * np.eye(_SIZE)
        self.covariance[:3, :3] = error
        self.born = self.heard = time
        self.merit, self.power, self.number = 0.0, 0.0, 0  # it has a number once it is believed
        self.steps: list[tuple] = []
        self._gain: np.ndarray = np.zeros_like(self.covariance)
        self._predicted = self.state

    @property
    def direction(self) -> np.ndarray:
        return normalised(self.state[:3])

    def is_over(self, time: float) -> bool:
        """A clap is soon over; whoever has talked for a while may pause."""
        patience = _PAUSE + _PATIENCE * (self.heard - self.born) if self.number else 0
        return time - self.heard > min(_FIRST_PAUSE + patience, _LONGEST_PAUSE)

    def advance(self, seconds: float) -> None:
        direction, velocity = self.direction, self.state[3:]
        velocity = velocity - direction * (direction @ velocity)
        step = np.eye(_SIZE) + seconds * np.eye(_SIZE, k=3)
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
        change = np.kron([min(time - self.heard + _UNNOTICED, 1), 1], self.state[3:])
        return np.outer(change, change)

    def may_be_at(self, bearing: np.ndarray, error: np.ndarray, time: float) -> bool:
        is_near = self.direction @ bearing > math.cos(_FARTHEST)
        return is_near and self.mahalanobis(bearing, error + self._turn(time)[:3, :3]) < _GATE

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
        self.steps.append((time, power, self.state, self._predicted, self._gain))

    def smoothed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times (T,), directions (T, 3) and powers (T,) up to its last sound, in hindsight.

        By the recursion of Rauch, Tung and Striebel.
        """
        steps = [step for step in self.steps if step[0] <= self.heard]
        times, powers, states, predicted, gains = map(np.array, zip(*steps, strict=True))
        for now in range(len(times) - 1, 0, -1):
            states[now - 1] += gains[now] @ (states[now] - predicted[now])
        return times, normalised(states[:, :3]), powers
