"""Telling talkers who walk from those who stand, and joining each one's tracks."""

from typing import Any, NamedTuple

import numpy as np

from jaxbeam.special.sphere import normalised

# Set on the walkers of configs/separation.toml: a talker who sways stays within the first angle,
# and one who pauses goes on within the second.
_SAME_PLACE, _RESUMED = np.cos(np.radians([12, 30]))
_LEAST_SECONDS = 1.0  # under way, for a walker; of sound, for any talker
_PLACES = 200  # tried along a track


class Route(NamedTuple):
    """Where a talker is, who stands still before the first time and after the last."""

    times: np.ndarray  # (T,) seconds
    directions: np.ndarray  # (T, 3)
    energy: float  # of the direct sound: its mean square times seconds

    def at(self, seconds: float) -> np.ndarray:
        return normalised(np.array([np.interp(seconds, self.times, x) for x in self.directions.T]))


def routes_of(tracks: Any) -> list[Route]:
    """The talkers of `tracks`, if any of them walks; else none."""
    pieces = [
        Route(times, directions, float(np.trapezoid(10 ** (levels / 10), times)))
        for times, directions, levels in zip(
            tracks.times, tracks.directions, tracks.levels, strict=True
        )
        if times[-1] - times[0] >= _LEAST_SECONDS
    ]
    if not any(map(_walks, pieces)):
        return []
    routes: list[Route] = []
    for piece in pieces:  # whoever resumes where another fell silent is that one
        free = [n for n, route in enumerate(routes) if route.times[-1] < piece.times[0]]
        nearness = [routes[n].directions[-1] @ piece.directions[0] for n in free]
        if max(nearness, default=-1) < _RESUMED:
            routes.append(piece)
            continue
        times, directions, energy = routes[n := free[np.argmax(nearness)]]
        directions = np.vstack([directions, piece.directions])
        routes[n] = Route(np.append(times, piece.times), directions, energy + piece.energy)
    return routes


def with_bystanders(routes: list[Route], directions: Any, energies: Any) -> list[Route]:
    """`routes`, and those of the still sources (J, 3) that lie on none; strongest first."""
    is_apart = (directions @ np.vstack([r.directions for r in routes]).T).max(axis=1) < _RESUMED
    pairs = zip(directions[is_apart], energies[is_apart], strict=True)
    standing = [Route(np.zeros(1), direction[None], energy) for direction, energy in pairs]
    return sorted(routes + standing, key=lambda route: -route.energy)


def _walks(route: Route) -> bool:
    """Whether it spends time away from two places; a track may hop between talkers who stand."""
    directions = route.directions[:: len(route.times) // _PLACES + 1]
    is_near, is_away = directions @ directions.T > _SAME_PLACE, np.ones(len(directions), bool)
    for _ in range(2):
        is_away &= ~is_near[np.argmax(is_near[:, is_away].sum(axis=1))]
    return bool(is_away.mean() * np.ptp(route.times) >= _LEAST_SECONDS)
