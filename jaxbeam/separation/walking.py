"""A walker's channel, from short blocks. Everyone else keeps the long ones, but during a walk."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.localisation.routes import Route
from jaxbeam.localisation.seats import SEAT
from jaxbeam.separation.blocks import Block, Fitted, Method, Schedule, fitted, joined, windows
from jaxbeam.separation.presence import around
from jaxbeam.special.sphere import normalised

# A walker's echoes change within a stride, so older blocks and longer lags only mislead. Set
# on the walkers of configs/separation.toml.
_SHORT = Schedule(80, 40, 0.0, (2, 3, 5))
_STRIDE = 1.0  # seconds, before and after which a talker who sits is at the seat too


def with_walkers(
    block: Block,
    times: np.ndarray,
    routes: Sequence[Route],
    toward: Callable[[np.ndarray], Any],
    standing: Callable[[Block, np.ndarray], Fitted],
    method: Method,
) -> Fitted:
    """A long block with frames at `times` (T,), whose talkers move along `routes`.

    `toward` gives the responses for directions (J, 3), and `standing` fits a long block, given
    which talkers (J,) have stayed where the last one left them.
    """
    seats = normalised(np.array([np.median(route.at(times), axis=0) for route in routes]))
    places = np.array([route.at(times + _STRIDE * np.c_[[-1, 0, 1]]) for route in routes])
    away = np.linalg.norm(places - seats[:, None, None], axis=-1).max(axis=1)
    shares = np.clip(2 * away / SEAT - 1, 0, 1).astype(np.float32)
    before = np.array([route.at(times - np.ptp(times)) for route in routes])
    has_stayed = np.linalg.norm(before - seats[:, None], axis=-1).max(axis=1) < SEAT
    still = standing(block._replace(responses=toward(seats)), has_stayed)
    if not shares.any():
        return still

    def short(number: int, spectra: np.ndarray) -> Fitted:
        frames = number * (_SHORT.frames - _SHORT.shared) + np.arange(_SHORT.frames)
        frames = np.minimum(frames, len(times) - 1)
        if not shares[:, frames].any():
            return Fitted(*(field[..., frames] for field in still))
        now = np.array([route.at(times[frames].mean()) for route in routes])
        turns = None if block.turns is None else block.turns[:, frames]
        return fitted(Block(spectra, toward(now), turns), _SHORT, method, {})

    pieces = enumerate(windows([block.spectra[..., -len(times) :]], _SHORT))
    batches = zip(*joined((short(*piece) for piece in pieces), _SHORT), strict=True)
    moving = Fitted(*(np.concatenate(field, axis=-1)[..., : len(times)] for field in batches))
    # Only short blocks can cancel a walker. Both fits pass a seated talker, so the quieter wins.
    old, new = (
        np.asarray(around(squared_magnitude(x.talkers), _SHORT.shared), float) ** 2
        for x in (still, moving)
    )
    quieter = (old / floored(old + new)).astype(np.float32)
    weights = np.maximum(shares, shares.max(axis=0) * quieter), shares
    return Fitted(*(a + w * (b - a) for a, b, w in zip(still, moving, weights, strict=True)))
