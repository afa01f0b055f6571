"""Where the sources in a recording are, and how loud, over time."""

import dataclasses
from typing import Any

import numpy as np

from jaxbeam.audio.channels import channels_of, refuse_silence
from jaxbeam.audio.samples import checked_rate
from jaxbeam.core.floors import decibels
from jaxbeam.core.host import on_host
from jaxbeam.diagnosis.screening import screened
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.localisation.band import check_array, warn_of_sound_above
from jaxbeam.localisation.locate import sources_in
from jaxbeam.localisation.routes import route_along
from jaxbeam.localisation.survey import Survey
from jaxbeam.localisation.tracker import Tracker

_LEVEL = np.convolve(np.ones(3), np.ones(3))  # weights of the moments that a level is the mean of
_DEEPEST = 1e-6  # a track's power in a pause, over its highest


@dataclasses.dataclass(frozen=True, eq=False)
class Tracks:
    """The tracks that `track` found, in the order in which they begin.

    Each of the first three fields holds one array for each track, whose length T is its own.

    Attributes:
        times: (T,) in seconds, about 32 ms apart, from the track's first sound to its last.
        directions: (T, 3) unit vectors from the array toward the source.
        levels: (T,) in dB over a sample value of 1: the mean square of its direct sound at an
            omni, in `band`, over about 0.1 s.
        ambiguity: In words, what a flat or straight array cannot tell apart; else None.
        band: The lowest and highest frequency that was listened to, in Hz.
        duration: Of the recording, in seconds.
        channels: For each track, the channel from 0 that `separate` gives its source, or None.
    """

    times: tuple[np.ndarray, ...]
    directions: tuple[np.ndarray, ...]
    levels: tuple[np.ndarray, ...]
    ambiguity: str | None
    band: tuple[float, float]
    duration: float
    channels: tuple[int | None, ...] = ()


@on_host("direction_map, on each stretch's covariance, is differentiable.")
def track(
    audio: Any,
    mics: Microphones,
    rate: float,
    *,
    band: tuple[float, float] | None = None,
    sound_speed: float = SOUND_SPEED,
    keep_faulty: bool = False,
) -> Tracks:
    """Follow talkers and other broadband sources as they move, start and stop.

    A track begins at its source's first sound, bridges pauses of up to 5 s, and ends at its last.
    A short sound, such as a clap, is a short track.

    Args:
        audio: (samples, N), or a recording from `open_recording`, which is read in blocks.
        mics: The N microphones, in 3-D.
        rate: The sample rate in Hz.
        band: (low, high) in Hz. By default up to 8 kHz, with a warning if most sound lies above.
        sound_speed: In m/s.
        keep_faulty: Whether to use dead and hissing channels too. Each fault that
            `check_channels` finds gets a warning.

    Returns:
        The tracks, which may be none.

    Example:
        ```python
        found = jb.track(audio, mics, rate)
        for times, directions in zip(found.times, found.directions):
            azimuths, elevations = jb.angles(directions)
        ```
    """
    check_array(mics)
    channels, rate = channels_of(audio, len(mics)), checked_rate(rate)

    def analyse(mics: Microphones) -> Survey | Tracker:
        tracker = Tracker(mics, rate, band=band, sound_speed=sound_speed, remember=True)
        if channels.samples < (least := round(2 * tracker.onsets.seconds * rate)):
            raise ValueError(
                f"{channels.samples} samples are too few to follow sources with this array; give "
                f"at least {least}, and check that its positions are in metres."
            )
        return tracker if band else Survey(mics, rate, channels.samples, None, sound_speed, tracker)

    usable = screened(channels, mics, rate, sound_speed, keep_faulty, analyse, "tracking")
    tracker = usable.analysis if band else usable.analysis.tracker
    onsets = tracker.onsets
    refuse_silence(onsets.energy[onsets.bins], "tracking")
    if band is None:
        hertz = onsets.framing.frequencies(rate)
        warn_of_sound_above(
            onsets.hertz[-1], hertz, onsets.energy.sum(axis=1), tracker.scanner.reach
        )
    courses, routes = tracker.courses(), []
    if courses and not band:
        routes = sources_in(usable.analysis, usable.audio, None).in_order()[0]
    return Tracks(
        tuple(course.times for course in courses),
        tuple(course.directions for course in courses),
        tuple(_levels(course.powers) for course in courses),
        tracker.grid.symmetry.describe(),
        (float(tracker.onsets.hertz[0]), float(tracker.onsets.hertz[-1])),
        channels.samples / rate,
        tuple(route_along(course, routes, tracker.grid.symmetry) for course in courses),
    )


def _levels(powers: np.ndarray) -> np.ndarray:
    total, weight = (np.convolve(each, _LEVEL)[2:-2] for each in (powers, np.ones(len(powers))))
    return decibels(total / weight + _DEEPEST * powers.max())
