"""Turns: from each talker's presence to times, and from times to gates.

A talker's turns are an array (K, 2) of starts and ends in seconds, in order.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxbeam.core.runs import runs_of
from jaxbeam.localisation.routes import TALKER
from jaxbeam.separation.blocks import frame_times

# Set on drawn meetings, from seed 1000 up.
_SYLLABLE = 9  # frames over which presence is averaged
_BEGINS, _LASTS = 0.05, 0.2  # the presence that a turn must reach; it goes on above a share of that
_OF_CLEAREST = 0.17  # of the talker's highest presence, if that is more than a turn must reach
_BABBLE, _MOST_BABBLE = 2.5, 0.08  # what noise adds to those: times its lowest decile, and at most
_STRETCH = 1000  # frames that share one noise. In a block without its talker, an output has more.
_PAUSE = 0.55  # seconds that a turn outlasts while another speaks
_HUSH = 0.2  # what a second counts for while nobody does
_BEFORE, _AFTER = 0.25, 0.2  # seconds, for the faint ends of words
_FADE = 0.05  # seconds
_SPOOL, _BLOCK = 2**26, 2**16  # bytes that wait in memory and not on disk; samples read at once


def named_turns(
    presence: np.ndarray, kinds: tuple[str, ...], rate: float, seconds: float
) -> dict[str, np.ndarray]:
    """Each channel's, from their `presence` (J, T). Only talkers have any."""
    times = frame_times(np.arange(presence.shape[1]), rate)
    heard = slice(max(np.searchsorted(times, seconds), _SYLLABLE))  # the last block is filled up
    found = turns_of(presence[:, heard] * np.equal(kinds, TALKER)[:, None], times[heard], seconds)
    return dict(zip(names_of(kinds), found, strict=True))


def names_of(kinds: Iterable[str]) -> list[str]:
    """Of channels that nobody named: talker1, talker2, other3."""
    return [f"{kind}{number}" for number, kind in enumerate(kinds, 1)]


def muted(
    blocks: Iterable[np.ndarray],
    turns: Callable[[], dict[str, np.ndarray]],
    are_talkers: np.ndarray,
    rate: float,
) -> Iterator[np.ndarray]:
    """Blocks (n, J), faded outside the `turns`, which are known only after the last of them."""
    with tempfile.SpooledTemporaryFile(_SPOOL) as spool:
        for block in blocks:
            spool.write(block.astype(np.float32).tobytes())
        spool.seek(0)
        for start in itertools.count(0, _BLOCK):
            if not (data := spool.read(4 * _BLOCK * len(are_talkers))):
                return
            block = np.frombuffer(data, np.float32).reshape(-1, len(are_talkers))
            gates = gates_at((start + np.arange(len(block))) / rate, [*turns().values()], _FADE)
            yield block * np.maximum(gates.T, ~are_talkers)


def turns_of(presence: np.ndarray, times: np.ndarray, seconds: float) -> list[np.ndarray]:
    """Each talker's, from their `presence` (J, T) at even `times` (T,), in so many `seconds`."""
    speaking = np.array([_speaking(row) for row in presence]).reshape(presence.shape)
    clock = np.cumsum(np.where(speaking.any(axis=0), 1, _HUSH)) * (times[1] - times[0])
    found = []
    for row in speaking:
        runs = runs_of(row) - [0, 1]
        turns = times[runs] + [-_BEFORE, _AFTER]
        is_break = clock[runs[1:, 0]] - clock[runs[:-1, 1]] > _PAUSE
        found.append(_joined(turns, is_break & (turns[1:, 0] > turns[:-1, 1]), seconds))
    return found


def checked_turns(turns: Any, seconds: float) -> dict[str, np.ndarray]:
    """A user's turns in order, with overlaps joined, and cut to so many `seconds`."""
    if not isinstance(turns, Mapping) or not turns:
        raise ValueError(
            "turns must map each talker's name to (start, end) rows, as load_turns does."
        )
    checked = {}
    for name, rows in turns.items():
        rows = np.asarray(rows, float) if np.size(rows) else np.zeros((0, 2))
        if rows.shape[1:] != (2,) or not np.isfinite(rows).all() or (np.diff(rows) < 0).any():
            raise ValueError(f"The turns of {name!r} must be rows of a start and a later end.")
        rows = rows[np.argsort(rows[:, 0])]
        rows[:, 1] = np.maximum.accumulate(rows[:, 1])
        checked[str(name)] = _joined(rows, rows[1:, 0] > rows[:-1, 1], seconds)
    if not any(map(len, checked.values())):
        raise ValueError(
            f"No turn lies within the recording's {seconds:.1f} s; check that the turns are of "
            "this recording, and in seconds."
        )
    return checked


def gates_at(times: np.ndarray, turns: list[np.ndarray], fade: float) -> np.ndarray:
    """(J, T): 1 at the `times` (T,) within each talker's turns, and 0 from `fade` seconds away."""
    away = []
    for own in turns:
        edges = np.r_[-np.inf, own.ravel(), np.inf]
        after = np.searchsorted(edges, times)
        nearest = np.minimum(times - edges[after - 1], edges[after] - times)
        away.append(np.where(after % 2, nearest, 0))
    return (0.5 + 0.5 * np.cos(np.pi * np.minimum(np.array(away) / fade, 1))).astype(np.float32)


def _speaking(presence: np.ndarray) -> np.ndarray:
    half = _SYLLABLE // 2
    smooth = np.convolve(presence, np.ones(_SYLLABLE) / _SYLLABLE)[half:-half]
    for stretch in np.array_split(smooth, max(round(len(smooth) / _STRETCH), 1)):
        stretch -= min(_BABBLE * np.quantile(stretch, 0.1), _MOST_BABBLE)
    is_speaking, bar = np.zeros(len(smooth), bool), max(_BEGINS, _OF_CLEAREST * smooth.max())
    for first, last in runs_of(smooth > _LASTS * bar):
        is_speaking[first:last] = smooth[first:last].max() > bar
    return is_speaking


def _joined(turns: np.ndarray, is_break: np.ndarray, seconds: float) -> np.ndarray:
    """As one where there is no break (K - 1,) between them."""
    if len(turns):
        turns = np.c_[turns[np.r_[True, is_break], 0], turns[np.r_[is_break, True], 1]]
    turns = np.clip(turns, 0, seconds)
    return turns[turns[:, 1] > turns[:, 0]]
