"""Each talker in a room, dry and alone."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.channels import channels_of, refuse_silence
from jaxbeam.audio.samples import checked_rate
from jaxbeam.beams.steering import aimed_at
from jaxbeam.core.arrays import whole_number
from jaxbeam.core.floors import decibels
from jaxbeam.diagnosis.screening import Screened, screened
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.localisation.locate import sources_in
from jaxbeam.localisation.survey import Survey
from jaxbeam.localisation.track import tracks_of
from jaxbeam.localisation.tracker import Tracker
from jaxbeam.separation.basis import check_count
from jaxbeam.separation.hygiene import without_constants
from jaxbeam.separation.pipeline import talker_blocks
from jaxbeam.separation.routes import Route, routes_of, with_bystanders
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices
from jaxbeam.special.sphere import normalised


@dataclasses.dataclass(frozen=True, eq=False)
class Talkers:
    """J talkers, in the order given, or else strongest first.

    Attributes:
        audio: (samples, J), float32: each one as an omni at the listening point would hear it
            directly, aligned with the recording. It has no rows if `write` took them.
        directions: (J, 3) unit vectors from the listening point; for a walker, the first.
        levels: (J,) in dB: the mean square of each one's direct sound.
    """

    audio: np.ndarray
    directions: np.ndarray
    levels: np.ndarray


def separate(
    audio: Any,
    mics: Microphones,
    rate: float,
    directions: Float[ArrayLike, "B d"] | None = None,
    *,
    focus: Float[ArrayLike, "P d"] | None = None,
    sources: int | None = None,
    at: Float[ArrayLike, " d"] | None = None,
    sound_speed: float = SOUND_SPEED,
    write: Callable[[np.ndarray], None] | None = None,
    progress: Callable[[float], None] | None = None,
    keep_faulty: bool = False,
) -> Talkers:
    r"""Separate the talkers in a room from each other and from their reverberation.

    At each frequency, talker $j$ is $y_j = w_j^H \bar x$, where $\bar x$ stacks earlier frames on
    the present one. The filters maximise the likelihood of talkers whose powers $\lambda_j$ change
    over time and frequency:

    $$w_j \propto \Big(\sum_t \bar x \bar x^H / \lambda_j\Big)^{-1} a_j$$

    The early responses $a_j$ are learned too, starting from the array's `response` and kernel.
    With one talker this is a dereverberator. It works in float32 and cannot be traced.

    Args:
        audio: (samples, N), or a recording from `open_recording`.
        mics: The N microphones.
        rate: The sample rate in Hz.
        directions: (B, d), toward far talkers; 10° off does little harm.
        focus: (P, d) in metres, the places of near talkers, who follow those of `directions`.
        sources: With neither of those, how many talkers to find; by default, all that stand out.
            Talkers who are found, not given, are followed if they walk.
        at: (d,) in metres, the listening point; by default the origin.
        sound_speed: In m/s.
        write: Is given the result in blocks (n, J), so that memory does not grow with its length.
        progress: Is called now and then with the share of the work done, from 0 to 1.
        keep_faulty: Whether to use dead and hissing channels too. Each fault that
            `check_channels` finds gets a warning.

    Returns:
        The talkers' audio, directions and levels.

    Example:
        ```python
        talkers = jb.separate(audio, mics, rate, jb.unit_vectors([30, 150]))
        first, second = talkers.audio.T
        ```
    """
    check_pair(mics, mics)
    rate, point = checked_rate(rate), listening_point(mics, at)
    warn_of_poor_choices(mics, point, None)
    channels = channels_of(audio, len(mics)).through(without_constants)
    if not channels.samples:
        raise ValueError("The recording holds no samples; check it.")
    are_given = directions is not None or focus is not None
    if are_given and sources is not None:
        raise ValueError(
            "Give the talkers' places or their number, not both; leave out --sources (in Python, "
            "sources=)."
        )
    if sources is not None:
        check_count(whole_number(sources, "sources", 1), len(mics))
    targets = aimed_at(mics, directions, focus, point) if are_given else []
    for target in targets:
        check_pair(mics, target)

    def analyse(mics: Microphones) -> Survey | None:
        if are_given:
            return None
        tracker = Tracker(mics, rate, sound_speed=sound_speed, remember=True)
        return Survey(mics, rate, channels.samples, None, sound_speed, tracker)

    usable = screened(channels, mics, rate, sound_speed, keep_faulty, analyse, "separating")
    refuse_silence(usable.check.excerpt.power, "separating")
    levels, routes = None, list[Route]()
    if not are_given:
        directions, levels, routes = _found(usable, rate, sources)
        targets = aimed_at(mics, directions, None, point)
    toward = [t.directions if isinstance(t, PlaneWaves) else t.positions - point for t in targets]
    directions = normalised(np.concatenate(toward))

    def walking(seconds: float) -> list[Any]:
        return [PlaneWaves(np.array([route.at(seconds) for route in routes]), point)]

    kept, energy = [np.zeros((0, len(directions)), np.float32)], np.zeros(len(directions))
    aims = walking if routes else targets
    for block in talker_blocks(usable, rate, aims, sound_speed, progress or (lambda _: None)):
        (write or kept.append)(block)
        energy += np.square(block, dtype=float).sum(axis=0)
    if levels is None:
        levels = decibels(energy / channels.samples)
    return Talkers(np.concatenate(kept), directions, levels)


def _found(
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
            warnings.warn(f"Of {sources} talkers asked for, {len(routes)} stood out.", stacklevel=3)
    if not len(levels):
        raise ValueError(
            "No talker stands out in this recording. Check the array and the order of the "
            "channels, or say where they are with --look (in Python, directions)."
        )
    if found.ambiguity:
        warnings.warn(found.ambiguity, stacklevel=3)
    if len(levels) > count:
        warnings.warn(
            f"{len(levels)} talkers stand out, but {count} microphones can split at most {count}; "
            "the strongest are kept, and the rest will leak into them.",
            stacklevel=3,
        )
    return directions[:count], levels[:count], routes[:count]
