"""Where the sound in a recording comes from."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import stft
from jaxbeam.core.arrays import whole_number
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.search import Grid
from jaxbeam.localisation.listener import Listener, searchable_band, warn_of_sound_above
from jaxbeam.localisation.onsets import SPEECH, Onsets
from jaxbeam.localisation.picking import MOST_SOURCES, picked
from jaxbeam.localisation.survey import Steady, Survey
from jaxbeam.localisation.talkers import Talkers
from jaxbeam.solve.adaptive import Adaptive

_SPACINGS = np.radians([3, 2, 1, 0.5, 0.25])  # of the grids of directions
_STRETCH = np.array([1, 1, 1, 2, 2])  # of their reach: so large an array has lobes to spare
_PRIOR_WIDTH = math.radians(8)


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
    """

    directions: np.ndarray
    levels: np.ndarray
    ambiguity: str | None
    band: tuple[float, float]
    grid: np.ndarray
    map: np.ndarray


def locate(
    audio: Any,
    mics: Microphones,
    rate: float,
    *,
    sources: int | None = None,
    band: tuple[float, float] | None = None,
    prior: Adaptive | None = None,
    sound_speed: float = SOUND_SPEED,
) -> Sources:
    r"""Count the distant, still sources in a recording, and find their directions and levels.

    A direction is a source if sounds begin there, or if it explains more of the covariance

    $$R = \sum_j p_j\, v(\theta_j) v(\theta_j)^H + d\, K / |S| + \sigma^2 I$$

    at steady frequencies and is no delayed copy of a stronger source. Levels are the $p_j$.

    Args:
        audio: (samples, N), or a recording from `open_recording`, which is read twice in constant
            memory.
        mics: The N microphones, in 3-D.
        rate: The sample rate in Hz.
        sources: How many to return, up to 24. By default as many as stand out, which may be none.
        band: (low, high) in Hz. By default up to 20 kHz, with a warning if most sound lies above.
        prior: What `adapt` learned. Of directions that fit alike, those where it has sound win.
        sound_speed: In m/s.

    Returns:
        The sources, strongest first.

    Example:
        ```python
        found = jb.locate(audio, mics, rate)
        azimuths, elevations = jb.angles(found.directions)
        ```
    """
    listener, rate = Listener(mics, sound_speed), checked_rate(rate)
    if sources is not None and whole_number(sources, "sources", 1) > MOST_SOURCES:
        raise ValueError(f"At most {MOST_SOURCES} sources can be located, not {sources}.")
    if not (prior is None or (isinstance(prior, Adaptive) and prior.directions.shape[1] == 3)):
        raise ValueError("prior must be what adapt(audio, mics, rate) returns for this array.")
    reach = _STRETCH * [listener.reach(spacing) for spacing in _SPACINGS]
    low, high = searchable_band(band, rate, reach[-1])
    survey = Survey(audio, listener, rate, (low, high))
    if band is None:
        warn_of_sound_above(high, survey.framing.frequencies(rate), survey.spectrum, reach[-1])

    # The coarsest grid that serves the band asked for, or else a fair part of the sound.
    shares = np.cumsum(survey.power) / survey.power.sum()
    fair, most = survey.centres[np.searchsorted(shares, [0.25, 0.9])]
    fineness = np.searchsorted(reach[:-1], high if band else fair)
    top = min(high, reach[fineness])
    rows = survey.telling_rows(top)
    grid = listener.grid(_SPACINGS[fineness], survey.hertz[rows])
    lively = low, top if band else min(top, max(SPEECH, most))
    onsets = Onsets(listener, rate, lively, survey.framing.length)
    gains = survey.gains[:, None]
    batches = stft(audio, len(mics), onsets.framing, cut=True)
    levelled = ((batch[:, survey.live] * gains).astype(np.complex64) for batch in batches)
    talkers = Talkers(levelled, onsets, listener, grid)

    steadiness = np.interp(survey.hertz, onsets.framing.frequencies(rate), talkers.steadiness)
    steady = Steady(survey, rows, steadiness[rows], listener, grid)
    favour = _favour(prior, listener.wavenumbers(steady.hertz), grid)
    directions, count = picked(grid, talkers, steady, favour, sources or 0)
    if sources and count < sources:
        doubt = "; the rest may be echoes or noise" if len(directions) > count else ""
        warnings.warn(f"Of {sources} source(s) asked for, {count} stood out{doubt}.", stacklevel=2)
    if count > len(survey.live):
        warnings.warn(
            f"{count} sources outnumber the microphones, so their levels and their order may be "
            "several decibels off.",
            stacklevel=2,
        )
    powers = survey.mean_squares(directions[: max(count, sources or 0)])
    faintest = 1e-6 * survey.power.sum() / len(mics) * survey.framing.bin_power
    order = np.argsort(-powers, kind="stable")[:sources]
    return Sources(
        directions[order],
        10 * np.log10(np.maximum(powers[order], faintest)),
        grid.symmetry.describe(),
        (float(survey.centres[0]), float(survey.centres[-1])),
        grid.sphere,
        _picture(grid, talkers.maps, steady.maps),
    )


def _favour(prior: Adaptive | None, k: np.ndarray, grid: Grid) -> np.ndarray:
    """A factor (Q,) near 1 on the grid: enough to settle a tie, too little to hide a source."""
    if prior is None:
        return np.ones(len(grid.directions))
    shares = np.asarray(prior.powers(k)).mean(axis=0)
    return (1 + grid.density(np.asarray(prior.directions), shares, _PRIOR_WIDTH)) ** 0.1


def _picture(grid: Grid, moments: np.ndarray, components: np.ndarray) -> np.ndarray:
    """The maps of both kinds, each sharpened about its top, as one on the whole sphere."""
    total = np.zeros(len(grid.directions))
    for maps in moments, components:
        tops = np.maximum(maps.max(axis=1), 1e-6)
        total += tops @ np.square(np.square(np.maximum(maps, 0) / tops[:, None]))
    values = grid.unfolded(total)
    return values / (values.max() or 1)
