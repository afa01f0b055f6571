"""Where each source is over time: at its seat, or on a walk that its track bears out."""

from typing import Any, NamedTuple

import numpy as np

from jaxbeam.core.runs import runs_of
from jaxbeam.learn.symmetry import Symmetry
from jaxbeam.localisation.paths import Course
from jaxbeam.localisation.phrases import PhraseLog, Phrases, credence
from jaxbeam.localisation.seats import MERIT, SEAT, Seat, seats_of
from jaxbeam.special.sphere import normalised

TALKER, OTHER = "talker", "other"
# Set on simulated walkers in rooms.
_UNDER_WAY = np.radians(3)  # per second
_WALK = np.radians(30)  # less is swaying; and whoever resumes within it is the same talker
_ON_COURSE, _MARGIN = np.radians([8, 10])  # of a bearing; and the ends, which seats explain too
_FEWEST, _SPARSEST = 4, 0.05  # bearings on course that bear a walk out; and their share of moments
_BREATH = 3.0  # seconds of silence, in which a walker may go on as far again
_MOSTLY = 0.8  # of a seat's weight, which a walker who sits there explains
_AIM, _NOISY = 1.5 * SEAT, 0.3  # how far a user may point off; and a fan's `steady_at`
_CANDIDATES = 50  # phrases that are tried as the place of a talker whose turns are known


class Route(NamedTuple):
    """Where a source is, which stands still before the first time and after the last."""

    times: np.ndarray  # (T,) seconds
    directions: np.ndarray  # (T, 3)
    kind: str = TALKER
    is_lively: bool = True  # unlike a fan

    def at(self, seconds: Any) -> np.ndarray:
        """(..., 3)."""
        axes = [np.interp(seconds, self.times, axis) for axis in self.directions.T]
        return normalised(np.stack(axes, axis=-1))

    def through(self, times: np.ndarray, directions: np.ndarray) -> "Route":
        """With more places that it is known at."""
        times, order = np.unique(np.append(self.times, times), return_index=True)
        return self._replace(
            times=times, directions=np.vstack([self.directions, directions])[order]
        )


def standing(direction: np.ndarray, kind: str = TALKER, is_lively: bool = True) -> Route:
    return Route(np.zeros(1), direction[None], kind, is_lively)


def routes_of(
    phrases: Phrases, picked: np.ndarray, courses: list[Course], symmetry: Symmetry, add: bool
) -> list[Route]:
    """The walkers among the `courses`, and the `seats_of` all else."""
    walks = [walk for course in courses for walk in _walks(course, symmetry)]
    for walk in walks:  # to `picked`, a walker is a row of sources
        is_during = (walk.times[0] <= phrases.times) & (phrases.times <= walk.times[-1])
        phrases = phrases.take(~(is_during & _are_on(walk, phrases, symmetry, 2 * SEAT)))
        picked = picked[symmetry.apart(picked[:, None], walk.directions).min(axis=1) > 2 * SEAT]
    walkers, seated = _resumed(walks, symmetry), []
    for seat in seats_of(phrases, picked, symmetry, add):
        owners = [n for n, route in enumerate(walkers) if _sits_at(route, seat, symmetry)]
        if not owners:
            seated.append(
                standing(seat.direction, TALKER if seat.is_talker else OTHER, seat.is_lively)
            )
            continue
        times = seat.phrases.times[_are_on(walkers[owners[0]], seat.phrases, symmetry, _WALK)]
        walkers[owners[0]] = walkers[owners[0]].through(
            times, np.tile(seat.direction, (len(times), 1))
        )
    return walkers + seated


def kinds_at(directions: np.ndarray, log: PhraseLog) -> tuple[str, ...]:
    """Of whatever lies in or near `directions` (J, 3); where nothing is heard, a silent talker."""
    phrases, symmetry = log.phrases(), log.grid.symmetry
    folded, kinds = symmetry.fold(directions), []
    for direction, steady in zip(folded, log.steady_at(folded), strict=True):
        seat = Seat(direction, phrases.take(_are_on(standing(direction), phrases, symmetry, _AIM)))
        is_other = not seat.is_talker and (seat.is_lively or steady > _NOISY)
        kinds.append(OTHER if is_other else TALKER)
    return tuple(kinds)


def route_during(
    turns: np.ndarray, routes: list[Route], phrases: Phrases, symmetry: Symmetry, seconds: float
) -> Route | None:
    """Of whoever is heard most in the `turns` (K, 2); one of `routes`, if any fits."""
    is_inside = np.searchsorted(turns.ravel(), phrases.times) % 2 == 1
    if not is_inside.any():
        return None
    # A diarizer may split a talker in two, so sound outside the turns must not count in full.
    share = np.ptp(turns, axis=1).sum() / seconds
    weights = phrases.weights * np.where(is_inside, 1, -share)
    tried = phrases.directions[np.argsort(-weights)[: min(_CANDIDATES, is_inside.sum())]]
    every = [*routes, *map(standing, tried)]
    scores = np.array([weights @ _are_on(route, phrases, symmetry, SEAT) for route in every])
    best = np.argmax(scores >= scores.max() - (1 - _MOSTLY) * abs(scores.max()))
    return every[best]._replace(kind=TALKER, is_lively=True)


def route_along(course: Course, routes: list[Route], symmetry: Symmetry) -> int | None:
    """The index of the route that a track follows, if any."""
    angles = [np.median(symmetry.apart(r.at(course.times), course.directions)) for r in routes]
    return int(np.argmin(angles)) if min(angles, default=np.inf) < _WALK / 2 else None


def _are_on(route: Route, phrases: Phrases, symmetry: Symmetry, angle: float) -> np.ndarray:
    return symmetry.apart(route.at(phrases.times), phrases.directions) < angle


def _walks(course: Course, symmetry: Symmetry) -> list[Route]:
    """Its stretches of travel that were heard on the way: a track may also hop, or wander off."""
    steps = symmetry.apart(course.directions[1:], course.directions[:-1])
    is_moving, walks = steps > _UNDER_WAY * np.diff(course.times), []
    is_moving &= credence(course.directions[1:], symmetry) > 0.5
    for first, last in runs_of(is_moving):
        times, directions, _, bearings = (field[first:last] for field in course)
        way = np.cumsum(steps[first:last])
        is_midway = (way > _MARGIN) & (way < way[-1] - _MARGIN)
        is_heard = is_midway & bearings.any(axis=1)
        agreeing = np.sum(is_heard & (symmetry.apart(bearings, directions) < _ON_COURSE))
        is_far = symmetry.apart(directions, directions[0]).max() > _WALK
        if is_far and agreeing >= max(_FEWEST, is_heard.sum() / 2, _SPARSEST * is_midway.sum()):
            walks.append(Route(times, directions))
    return walks


def _resumed(walks: list[Route], symmetry: Symmetry) -> list[Route]:
    """Whoever sets off from where another stopped is that one."""
    routes: list[Route] = []
    for walk in sorted(walks, key=lambda walk: walk.times[0]):
        free = [n for n, route in enumerate(routes) if route.times[-1] < walk.times[0]]
        angles = [
            symmetry.apart(routes[n].directions[-1], walk.directions[0])
            - _WALK * (walk.times[0] - routes[n].times[-1] < _BREATH)
            for n in free
        ]
        if min(angles, default=np.inf) < _WALK:
            n = free[np.argmin(angles)]
            routes[n] = routes[n].through(walk.times, walk.directions)
        else:
            routes.append(walk)
    return routes


def _sits_at(route: Route, seat: Seat, symmetry: Symmetry) -> bool:
    """Whether a seat is heard only while the walker is near it."""
    weights = seat.phrases.weights
    away = weights @ ~_are_on(route, seat.phrases, symmetry, _WALK)
    return bool(away < min(MERIT, (1 - _MOSTLY) * weights.sum()))
