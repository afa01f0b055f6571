"""One source's path over the sphere: a Kalman filter that doubts outliers, and its smoother.

The state is a direction and its velocity (6,), in radians and seconds.
"""

import math

import numpy as np

from jaxbeam.special.sphere import normalised

_FIRST_SPEED = math.radians(20)  # per second: the doubt about a new source's velocity
_RESTLESS = math.radians(4)  # per second: what a still source's velocity may gain in a second
_AGILE = 0.25  # what a moving one's may gain besides, as a share of its speed
_TAILS = 3.0  # degrees of freedom of a bearing's error
_GATE, _FARTHEST = 12.0, math.radians(30)  # the most surprise at its own bearing, and the most miss
_UNNOTICED = 0.3  # seconds for which a turn may not have shown
_LONGEST_PAUSE = 5.0  # seconds


class Path:
    """A source that was first heard at `time`, from `bearing` (3,) with covariance `doubt`."""

    def __init__(self, time: float, bearing: np.ndarray, doubt: np.ndarray) -> None:
        self.state = np.append(bearing, np.zeros(3))
        self.covariance = _FIRST_SPEED**2 * np.eye(6)
        self.covariance[:3, :3] = doubt
        self.born = self.heard = time
        self.merit, self.power, self.number = 0.0, 0.0, 0  # it has a number once it is believed
        self.steps: list[tuple] = []
        self._gain: np.ndarray = np.zeros((6, 6))
        self._foreseen = self.state

    @property
    def direction(self) -> np.ndarray:
        return normalised(self.state[:3])

    def is_over(self, time: float) -> bool:
        """A clap is soon over; whoever has talked for a while may pause."""
        patience = 0.7 + 10 * (self.heard - self.born) if self.number else 0
        return time - self.heard > min(0.5 + patience, _LONGEST_PAUSE)

    def advance(self, seconds: float) -> None:
        direction, velocity = self.direction, self.state[3:]
        velocity = velocity - direction * (direction @ velocity)
        step = np.eye(6) + seconds * np.eye(6, k=3)
        spread = (_RESTLESS**2 + _AGILE**2 * velocity @ velocity) * seconds
        before = step @ self.covariance
        self.covariance = before @ step.T + np.diag(np.repeat([spread * seconds**2, spread], 3))
        self._gain = np.linalg.solve(self.covariance, before).T
        self.state = self._foreseen = step @ np.append(direction, velocity)

    def surprise(self, bearing: np.ndarray, doubt: np.ndarray) -> float:
        """The squared distance to `bearing`, in standard deviations."""
        miss = bearing - self.direction
        return float(miss @ np.linalg.solve(self.covariance[:3, :3] + doubt, miss))

    def _turn(self, time: float) -> np.ndarray:
        """The covariance (6, 6) of having stopped or turned back since it was last heard."""
        change = np.kron([min(time - self.heard + _UNNOTICED, 1), 1], self.state[3:])
        return np.outer(change, change)

    def may_be_at(self, bearing: np.ndarray, doubt: np.ndarray, time: float) -> bool:
        is_near = self.direction @ bearing > math.cos(_FARTHEST)
        return is_near and self.surprise(bearing, doubt + self._turn(time)[:3, :3]) < _GATE

    def allow_turn(self, bearing: np.ndarray, doubt: np.ndarray, time: float) -> None:
        """Forget the velocity, if that is what it takes to explain `bearing`."""
        turn = self._turn(time)
        if self.surprise(bearing, doubt) > _GATE / 2 + self.surprise(bearing, doubt + turn[:3, :3]):
            self.covariance = self.covariance + turn

    def likelihood(self, bearing: np.ndarray, doubt: np.ndarray) -> float:
        size = np.linalg.det(self.covariance[:3, :3] + doubt) ** (1 / 3)
        return (1 + self.surprise(bearing, doubt) / _TAILS) ** (-_TAILS / 2 - 1) / size

    def correct(self, bearing: np.ndarray, doubt: np.ndarray) -> None:
        doubt = doubt * (_TAILS + self.surprise(bearing, doubt)) / (_TAILS + 2)
        gain = np.linalg.solve(self.covariance[:3, :3] + doubt, self.covariance[:3]).T
        self.state = self.state + gain @ (bearing - self.direction)
        self.covariance = self.covariance - gain @ self.covariance[:3]

    def record(self, time: float, power: float) -> None:
        """Keep this moment for `smoothed`."""
        self.steps.append((time, power, self.state, self._foreseen, self._gain))

    def smoothed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times (T,), directions (T, 3) and powers (T,) up to its last sound, in hindsight.

        By the recursion of Rauch, Tung and Striebel.
        """
        steps = [step for step in self.steps if step[0] <= self.heard]
        times, powers, states, foreseen, gains = map(np.array, zip(*steps, strict=True))
        for now in range(len(times) - 1, 0, -1):
            states[now - 1] += gains[now] @ (states[now] - foreseen[now])
        return times, normalised(states[:, :3]), powers
