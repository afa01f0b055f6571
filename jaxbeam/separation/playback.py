"""A whole recording without the echo of what its device played, and where that came from."""

import itertools
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.channels import Channels, channels_of, check_playback_count, named
from jaxbeam.core.host import warn
from jaxbeam.diagnosis.screening import Screened
from jaxbeam.diagnosis.waveforms import are_clipped
from jaxbeam.localisation.routes import OTHER, Route, standing
from jaxbeam.localisation.seats import MERIT, SEAT
from jaxbeam.separation.blocks import framing_at
from jaxbeam.separation.echo import LONGEST_DELAY, Echo, history_for, learned_echo, no_echo
from jaxbeam.separation.hygiene import has_sound

BESIDE = math.radians(25)  # within which a source may be what is left of a loudspeaker
_HUSHED = 0.1  # of the microphones' power: an echo so faint that what it leaves passes for nobody
_FRAMES, _STEPS = 512, 3  # in a block, which is learned with half as many on each side
_SPAN = 0.25  # seconds, as from one phrase to the next
_SPOOL = 2**26  # bytes, past which the result waits on disk


class Loudspeakers(NamedTuple):
    """The device's own."""

    echo: Echo
    is_hushed: np.ndarray  # in each `_SPAN`

    def toward(self, usable: Screened) -> np.ndarray:
        """Their directions (K, 3), if the `usable` microphones can tell."""
        if (scanner := getattr(usable.analysis, "scanner", None)) is None:
            return np.zeros((0, 3))
        return self.echo.directions(scanner, usable.kept[scanner.rows])

    def are_among(self, routes: list[Route], usable: Screened) -> list[bool]:
        """Which `routes` lie toward one, and are not heard while it is hushed."""
        toward, phrases = self.toward(usable), usable.analysis.log.phrases()
        spans = (phrases.times // _SPAN).astype(int)[:, None] + np.arange(-2, 2)
        alone = phrases.take(self.is_hushed.take(spans, mode="clip").all(axis=1))
        apart = usable.analysis.scanner.grid.symmetry.apart
        return [
            bool((apart(route.directions[0], toward) < BESIDE).any())
            and alone.weights @ (apart(route.directions[0], alone.directions) < SEAT) < MERIT
            for route in routes
        ]

    def away_from(self, directions: np.ndarray, usable: Screened) -> list[Route]:
        """Those that are beside none of the `directions` (J, 3), to be fitted as noise.

        A loudspeaker's distortion is no echo of the playback, but it is a source like any other.
        """
        if not len(toward := self.toward(usable)):
            return []
        symmetry, routes = usable.analysis.scanner.grid.symmetry, []
        for direction in toward:
            if (symmetry.apart(direction, symmetry.fold(directions)) > BESIDE).all():
                directions = np.vstack([directions, direction])
                routes.append(standing(direction, OTHER))
        return routes


def _playback_channels(playback: Any, samples: int) -> tuple[Channels, int]:
    """Of (samples,), (samples, P) or a recording; and P."""
    if not hasattr(playback, "blocks"):
        playback = np.asarray(playback)
        playback = playback[:, None] if playback.ndim < 2 else playback
    count = playback.channel_count if hasattr(playback, "blocks") else playback.shape[1]
    check_playback_count(count)
    if (channels := channels_of(playback, count)).samples != samples:
        raise ValueError(
            f"The playback has {channels.samples} samples, and the recording {samples}; give both "
            "over the same time, and at the same rate."
        )
    return channels, count


@contextmanager
def without_echo(
    audio: Channels, count: int, playback: Any, rate: float
) -> Iterator[tuple[Channels, Loudspeakers | None]]:
    """The `count` microphones' channels, which can be read for as long as the context lasts."""
    if playback is None:
        yield audio, None
        return
    played, inputs = _playback_channels(playback, audio.samples)
    echo, span = no_echo(rate, inputs, count), max(round(_SPAN * rate), 1)
    size = span * math.ceil(_FRAMES * framing_at(rate).hop / span)
    before, is_hushed, is_clipped = history_for(rate) + size // 2, [], np.zeros(count, bool)
    both = map(np.hstack, zip(audio.blocks(size), played.blocks(size), strict=True))
    with tempfile.SpooledTemporaryFile(_SPOOL) as spool:
        for window, length in _windows(both, before, size, size // 2):
            heard, sent = np.split(window, [count], axis=1)
            echo = learned_echo(echo, heard, sent, _FRAMES, _STEPS, round(LONGEST_DELAY * rate))
            heard, own = (each[before : before + length] for each in (heard, echo.of(sent)))
            spool.write((heard - own * has_sound(heard)).tobytes())
            starts, is_clipped = range(0, length, span), is_clipped | are_clipped(heard.T)
            is_hushed += [is_faint(own[n : n + span], heard[n : n + span]) for n in starts]
        _warn_of_trouble(echo, np.array(audio.labels or range(1, count + 1))[is_clipped])

        def blocks(size: int) -> Iterator[np.ndarray]:
            for start in range(0, audio.samples, size):
                spool.seek(4 * count * start)
                yield np.frombuffer(spool.read(4 * count * size), np.float32).reshape(-1, count)

        yield audio._replace(blocks=blocks), Loudspeakers(echo, np.array(is_hushed))


def is_faint(echo: np.ndarray, heard: np.ndarray) -> bool:
    """Whether the `echo` (n, N) is `_HUSHED` in what the microphones `heard`."""
    own, whole = (each.var(axis=0, dtype=float).sum() for each in (echo, heard))
    return bool(own <= _HUSHED * whole)


def _windows(
    blocks: Iterator[np.ndarray], before: int, size: int, after: int
) -> Iterator[tuple[np.ndarray, int]]:
    """Each block of up to `size` between its neighbours' samples, or zeros; and its length."""
    past = None
    for block, following in itertools.pairwise(itertools.chain(blocks, [None])):
        assert block is not None, "only the last is"
        past = np.zeros((before, block.shape[1]), np.float32) if past is None else past
        ahead = block[:0] if following is None else following[:after]
        window = np.vstack([past, block, ahead], dtype=np.float32)
        yield np.pad(window, ((0, before + size + after - len(window)), (0, 0))), len(block)
        past = window[len(block) : len(block) + before]


def _warn_of_trouble(echo: Echo, clipped: np.ndarray) -> None:
    if echo.delay is None:
        warn(
            "The microphones hold no echo of the playback, so none was removed. Check its "
            "channels, and that it is at most half a second early or late."
        )
    elif len(clipped):
        warn(f"{named(clipped)} clipped, so some echo is left; play or record more softly.")
