"""Where the sound in a recording comes from."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.bins import SILENT
from jaxbeam.audio.channels import Channels, channels_of, refuse_silence
from jaxbeam.audio.samples import checked_rate
from jaxbeam.core.arrays import whole_number
from jaxbeam.core.floors import decibels, floored
from jaxbeam.core.host import on_host, warn
from jaxbeam.diagnosis.screening import screened
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.learn.manifold import ArrayManifold
from jaxbeam.learn.symmetry import symmetry_of
from jaxbeam.localisation.band import BINS, SPEECH, check_array, warn_of_sound_above
from jaxbeam.localisation.evidence import OnsetEvidence
from jaxbeam.localisation.grid import DirectionGrid
from jaxbeam.localisation.onsets import LiveliestMoments, OnsetDetector
from jaxbeam.localisation.picking import MOST_SOURCES, picked
from jaxbeam.localisation.routes import OTHER, TALKER, Route, routes_of, standing
from jaxbeam.localisation.steady import SteadySources, mean_squares, spectrum_of
from jaxbeam.localisation.survey import SPACINGS, Survey
from jaxbeam.solve.adaptive import SECTOR, Adaptive

_FAIR, _MOST = 0.25, 0.9  # of the sound: what the grid must serve, and what onsets must cover
_FAVOUR = 0.1  # the power of a prior's density: enough to settle a tie, too little to hide a source
_STOPS = 6  # along a walk, whose levels add up to the walker's


@dataclasses.dataclass(frozen=True, eq=False)
class Sources:
    """The J sources that `locate` found, strongest first, and a map of the evidence.

    Attributes:
        directions: (J, 3) unit vectors from the array toward each source.
        levels: (J,) in dB over a sample value of 1: the mean square of each one's direct sound at
            an omni, in `band`.
        ambiguity: In words, what a flat or straight array cannot tell apart; else None.
        band: The lowest and highest frequency that was listened to, in Hz.
        grid: (Q, 3) even directions over the whole sphere.
        map: (Q,) the evidence for each of them, up to 1.
        kinds: For each, "talker" if it rises and falls as speech does, or else "other".
    """

    directions: np.ndarray
    levels: np.ndarray
    ambiguity: str | None
    band: tuple[float, float]
    grid: np.ndarray
    map: np.ndarray
    kinds: tuple[str, ...] = ()


class Found(NamedTuple):
    """`Sources`, with a route for each. Any that did not stand out come last."""

    sources: Sources
    routes: list[Route]
    clear: int  # how many stood out

    def without(self, are_out: list[bool]) -> "Found":
        """With only the other routes."""
        kept = [route for route, is_out in zip(self.routes, are_out, strict=True) if not is_out]
        return self._replace(routes=kept, clear=self.clear - sum(are_out[: self.clear]))

    def in_order(self) -> tuple[list[Route], list[Route]]:
        """Those who get a channel of `separate`, talkers first; and steady noise beside them."""
        kinds = [
            (n >= self.clear, r.kind != TALKER, not r.is_lively) for n, r in enumerate(self.routes)
        ]
        routes = [self.routes[n] for n in sorted(range(len(kinds)), key=kinds.__getitem__)]
        has_talker = any(route.kind == TALKER for route in routes)
        count = sum(route.is_lively or not has_talker for route in routes)
        return routes[:count], routes[count:]


@on_host("direction_map is the differentiable map of directions.")
def locate(
    audio: Any,
    mics: Microphones,
    rate: float,
    *,
    sources: int | None = None,
    band: tuple[float, float] | None = None,
    prior: Adaptive | None = None,
    sound_speed: float = SOUND_SPEED,
    keep_faulty: bool = False,
) -> Sources:
    r"""Count the distant, still sources in a recording, and find their directions and levels.

    A direction is a source if sounds begin there, or if it explains more of the covariance

    $$R = \sum_j p_j\, v(\theta_j) v(\theta_j)^H + d\, K / |S| + \sigma^2 I$$

    at steady frequencies and is no delayed copy of a stronger source. Levels are the $p_j$. A
    talker who sways is one source, and so is one who speaks for two seconds in an hour.

    Args:
        audio: (samples, N), or a recording from `open_recording`, which is read in constant memory.
        mics: The N microphones, in 3-D.
        rate: The sample rate in Hz.
        sources: How many to return, up to 24. By default as many as stand out, which may be none.
        band: (low, high) in Hz. By default up to 20 kHz, with a warning if most sound lies above.
        prior: What `adapt` learned. Of directions that fit alike, those where it has sound win.
        sound_speed: In m/s.
        keep_faulty: Whether to use dead and hissing channels too. Each fault that
            `check_channels` finds gets a warning.

    Returns:
        The sources, strongest first.

    Example:
        ```python
        found = jb.locate(audio, mics, rate)
        azimuths, elevations = jb.angles(found.directions)
        ```
    """
    check_array(mics)
    if sources is not None and whole_number(sources, "sources", 1) > MOST_SOURCES:
        raise ValueError(f"At most {MOST_SOURCES} sources can be located, not {sources}.")
    if not (prior is None or (isinstance(prior, Adaptive) and prior.directions.shape[1] == 3)):
        raise ValueError("prior must be what adapt(audio, mics, rate) returns for this array.")
    channels, rate = channels_of(audio, len(mics)), checked_rate(rate)

    def analyse(mics: Microphones) -> Survey:
        return Survey(mics, rate, channels.samples, band, sound_speed)

    usable = screened(channels, mics, rate, sound_speed, keep_faulty, analyse, "locating")
    found, _, count = sources_in(usable.analysis, usable.audio, sources, prior)
    if count > len(usable.mics):
        warn(
            f"{count} sources outnumber the microphones, so their levels and their order may be "
            "several decibels off."
        )
    first = {name: getattr(found, name)[:sources] for name in ("directions", "levels", "kinds")}
    return dataclasses.replace(found, **first)


def sources_in(
    survey: Survey, audio: Channels, sources: int | None, prior: Adaptive | None = None
) -> Found:
    """All that stand out, or at least `sources`, from a `survey` that has taken in the `audio`."""
    mics, rate, (low, high), running = survey.mics, survey.rate, survey.band, survey.csm
    csm, per_hertz = running.finish(), float(wavenumber(1.0, survey.sound_speed))
    refuse_silence(csm.power[running.bins], "locating")
    if not survey.is_band_given:
        hertz = running.framing.frequencies(rate)
        warn_of_sound_above(high, hertz, csm.power.sum(axis=1), survey.reach[-1])
    spectrum = spectrum_of(csm, running.framing, running.bins, rate, mics.directivity is None)
    manifold = ArrayManifold(mics, per_hertz * spectrum.hertz.max(), BINS)

    # The coarsest grid that serves the band asked for, or else a fair part of the sound.
    shares = np.cumsum(spectrum.power) / spectrum.power.sum()
    fair, most = spectrum.centres[np.searchsorted(shares, [_FAIR, _MOST])]
    fineness = np.searchsorted(survey.reach[:-1], high if survey.is_band_given else fair)
    top = min(high, survey.reach[fineness])
    rows = spectrum.telling_rows(top)
    grid = DirectionGrid(
        SPACINGS[fineness], symmetry_of(manifold, per_hertz * spectrum.hertz[rows])
    )
    lively = low, top if survey.is_band_given else min(top, max(SPEECH, most))
    detector, moments = _onsets_in(lively, survey, audio)
    onsets = OnsetEvidence(moments.snapshots, detector, grid.directions)
    hertz = detector.framing.frequencies(rate)
    steadiness = np.interp(spectrum.hertz[rows], hertz, detector.steadiness())
    steady = SteadySources(spectrum, rows, steadiness, manifold, per_hertz, grid.directions)

    directions, count = picked(grid, onsets, steady, _favour(prior, steady.k, grid), sources or 0)
    courses = survey.tracker.courses() if survey.tracker else []
    routes = routes_of(
        survey.log.phrases(), directions[:count], courses, grid.symmetry, not survey.is_band_given
    )[:MOST_SOURCES]
    routes, count = (
        _at_least(sources or 0, routes, np.roll(directions, -count, axis=0)),
        len(routes),
    )
    stops = [r.directions[:: math.ceil(len(r.times) / _STOPS)] for r in routes]
    powers = mean_squares(spectrum, manifold, per_hertz, np.vstack([np.zeros((0, 3)), *stops]))
    powers = np.bincount(np.repeat(np.arange(len(stops)), [*map(len, stops)]), powers)
    order = np.lexsort((-powers, np.arange(len(routes)) >= count))
    routes = [routes[n] for n in order]
    found = Sources(
        grid.symmetry.fold(np.reshape([route.directions[0] for route in routes], (-1, 3))),
        decibels(np.maximum(powers[order], SILENT * spectrum.unit)),
        grid.symmetry.describe(),
        (float(spectrum.centres[0]), float(spectrum.centres[-1])),
        grid.sphere,
        _picture(grid, onsets.maps, steady.maps),
        tuple(route.kind for route in routes),
    )
    return Found(found, routes, count)


def _onsets_in(
    band: tuple[float, float], survey: Survey, audio: Channels
) -> tuple[OnsetDetector, LiveliestMoments]:
    """The survey's, unless the sound or the array's size called for another `band` than speech."""
    if band == survey.onsets.band:
        return survey.onsets, survey.moments
    detector = OnsetDetector(survey.mics, survey.rate, band, survey.sound_speed)
    moments = LiveliestMoments()
    for block in audio.blocks(survey.block_size):
        moments.add(detector.push(block).snapshots)
    return detector, moments


def _at_least(wanted: int, routes: list[Route], spare: np.ndarray) -> list[Route]:
    """Filled up from the `spare` directions (J, 3) that none of them stands at."""
    if len(routes) >= wanted:
        return routes
    warn(
        f"Of {wanted} source(s) asked for, {len(routes)} stood out; the rest may be echoes "
        "or noise."
    )
    new = [x for x in spare if not any(np.array_equal(x, r.directions[0]) for r in routes)]
    return [*routes, *(standing(x, OTHER, is_lively=False) for x in new)][:wanted]


def _favour(prior: Adaptive | None, k: np.ndarray, grid: DirectionGrid) -> np.ndarray:
    """A factor (Q,) near 1 on the grid."""
    if prior is None:
        return np.ones(len(grid.directions))
    shares = np.asarray(prior.powers(k)).mean(axis=0)
    return (1 + grid.density(np.asarray(prior.directions), shares, SECTOR / 2)) ** _FAVOUR


def _picture(grid: DirectionGrid, moments: np.ndarray, components: np.ndarray) -> np.ndarray:
    """The maps of both kinds, each sharpened about its top, as one on the whole sphere."""
    total = np.zeros(len(grid.directions))
    for maps in moments, components:
        tops = floored(maps.max(axis=1, initial=0))
        total += tops @ np.square(np.square(np.maximum(maps, 0) / tops[:, None]))
    values = grid.unfolded(total)
    return values / floored(values.max())
