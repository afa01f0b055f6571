"""What `separate` learns of a recording before it fits: its usable channels, and who is in it."""

from typing import Any

import numpy as np

from jaxbeam.audio.channels import channels_of, refuse_silence
from jaxbeam.audio.samples import blocks_of, checked_audio
from jaxbeam.core.floors import decibels
from jaxbeam.core.host import warn
from jaxbeam.diagnosis.screening import Screened, screened
from jaxbeam.field.microphones import Microphones
from jaxbeam.localisation.locate import sources_in
from jaxbeam.localisation.survey import Survey
from jaxbeam.localisation.track import tracks_of
from jaxbeam.localisation.tracker import Tracker
from jaxbeam.separation.basis import check_count
from jaxbeam.separation.hygiene import without_constants
from jaxbeam.separation.routes import Route, routes_of, with_bystanders


def checked_samples(audio: Any, count: int) -> Any:
    """All of them (n, `count`), from an array that may be traced or from a file."""
    if hasattr(audio, "blocks"):
        audio = np.concatenate([np.zeros((0, count), np.float32), *blocks_of(audio, count, 2**16)])
    audio = checked_audio(audio, count)
    _refuse_nothing(len(audio))
    return audio


def _refuse_nothing(samples: int) -> None:
    if not samples:
        raise ValueError("The recording holds no samples; check it.")


def checked_recording(
    audio: Any, mics: Microphones, rate: float, sound_speed: float, keep_faulty: bool, find: bool
) -> Screened:
    """Without its faulty channels; to `find` the talkers, with a `Survey` of it."""
    channels = channels_of(audio, len(mics)).through(without_constants)
    _refuse_nothing(channels.samples)

    def analyse(mics: Microphones) -> Survey | None:
        if not find:
            return None
        tracker = Tracker(mics, rate, sound_speed=sound_speed, remember=True)
        return Survey(mics, rate, channels.samples, None, sound_speed, tracker)

    usable = screened(channels, mics, rate, sound_speed, keep_faulty, analyse, "separating")
    refuse_silence(usable.check.excerpt.power, "separating")
    return usable


def found_talkers(
    usable: Screened, rate: float, sources: int | None
) -> tuple[np.ndarray, np.ndarray, list[Route]]:
    """The talkers' directions and levels, strongest first, and their routes if any one walks."""
    count, survey = len(usable.mics), usable.analysis
    check_count(sources or 0, count)
    tracks = tracks_of(survey.tracker, usable.audio.samples / rate)
    routes = routes_of(tracks)
    # A walker is many sources to `locate`, so then it only adds those whom the tracks missed.
    found = sources_in(survey, usable.audio, None if routes else sources)
    directions, levels = found.directions, found.levels
    if routes:
        energies = 10 ** (levels / 10) * tracks.duration
        routes = with_bystanders(routes, directions, energies)[:sources]
        directions = np.array([route.directions[0] for route in routes])
        levels = decibels([route.energy / tracks.duration for route in routes])
        if len(routes) < (sources or 0):
            warn(f"Of {sources} talkers asked for, {len(routes)} stood out.")
    if not len(levels):
        raise ValueError(
            "No talker stands out in this recording. Check the array and the order of the "
            "channels, or say where they are with --look (in Python, directions)."
        )
    if found.ambiguity:
        warn(found.ambiguity)
    if len(levels) > count:
        warn(
            f"{len(levels)} talkers stand out, but {count} microphones can split at most {count}; "
            "the strongest are kept, and the rest will leak into them."
        )
    return directions[:count], levels[:count], routes[:count]
