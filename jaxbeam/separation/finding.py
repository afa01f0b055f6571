"""What `separate` learns of a recording before it fits: its usable channels, and who is in it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.channels import Channels, channels_of, refuse_silence
from jaxbeam.audio.samples import blocks_of, checked_audio
from jaxbeam.core.host import warn
from jaxbeam.diagnosis.screening import Screened, screened
from jaxbeam.field.microphones import Microphones, PlaneWaves
from jaxbeam.localisation.locate import sources_in
from jaxbeam.localisation.phrases import PhraseLog
from jaxbeam.localisation.routes import TALKER, Route, kinds_at, route_during, standing
from jaxbeam.localisation.scanner import Scanner
from jaxbeam.localisation.survey import Survey
from jaxbeam.localisation.tracker import Tracker
from jaxbeam.separation.hygiene import without_constants
from jaxbeam.separation.playback import Loudspeakers
from jaxbeam.separation.turns import gates_at
from jaxbeam.special.sphere import angles

_SLACK = 0.5  # seconds by which a diarizer may miss the ends of a turn


class Cast(NamedTuple):
    """The sources to fit. The first few are shown; the rest are noise, which is only cancelled."""

    targets: list[Any]
    point: Any  # the listening point
    kinds: tuple[str, ...]  # of those shown
    routes: Sequence[Route] = ()  # of all, if they were found
    turns: Sequence[np.ndarray] = ()  # of those shown, if the user gave them

    @property
    def shown(self) -> int:
        return len(self.kinds)

    @property
    def are_talkers(self) -> np.ndarray:
        """Of all (J,)."""
        talkers = [n for n, kind in enumerate(self.kinds) if kind == TALKER]
        return np.isin(np.arange(sum(map(len, self.targets))), talkers)

    def gates_at(self, times: np.ndarray) -> np.ndarray | None:
        """The user's turns (J, T), if any."""
        always = [np.array([[-np.inf, np.inf]])] * (len(self.are_talkers) - len(self.turns))
        return gates_at(times, [*self.turns, *always], _SLACK) if self.turns else None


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


def checked_channels(audio: Any, count: int, progress: Callable[[float], None]) -> Channels:
    """`progress` is told how far their first reading has come."""
    channels, done = channels_of(audio, count), 0
    _refuse_nothing(channels.samples)

    def counted(block: np.ndarray) -> np.ndarray:
        nonlocal done
        if (done := done + len(block)) <= channels.samples:
            progress(done / channels.samples)
        return without_constants(block)

    return channels.through(counted)


def usable_part(
    channels: Channels,
    mics: Microphones,
    rate: float,
    sound_speed: float,
    keep_faulty: bool,
    find: bool,
) -> Screened:
    """Without the faulty channels; to `find` the talkers, with a `Survey` of it, or else a log."""

    def analyse(mics: Microphones) -> Survey | PhraseLog | None:
        if find:
            tracker = Tracker(mics, rate, sound_speed=sound_speed, remember=True)
            return Survey(mics, rate, channels.samples, None, sound_speed, tracker)
        try:
            return PhraseLog(Scanner(mics, rate, None, sound_speed, few=True))
        except ValueError:  # an array that cannot locate can still take reverberation away
            return None

    usable = screened(channels, mics, rate, sound_speed, keep_faulty, analyse, "separating")
    refuse_silence(usable.check.excerpt.power, "separating")
    return usable


def given_cast(
    usable: Screened,
    targets: list[Any],
    directions: np.ndarray,
    point: Any,
    turns: dict[str, np.ndarray],
    own: Loudspeakers | None,
) -> Cast:
    """Those whom the user points at, in `directions` (J, d): talkers, unless heard otherwise."""
    log = usable.analysis
    kinds = (TALKER,) * len(directions) if log is None or turns else kinds_at(directions, log)
    if noises := _affordable(own.away_from(directions, usable) if own else [], len(kinds), usable):
        targets = [*targets, PlaneWaves(np.array([each.directions[0] for each in noises]), point)]
    return Cast(targets, point, kinds, (), [*turns.values()])


def found_cast(
    usable: Screened,
    rate: float,
    point: Any,
    sources: int | None,
    turns: dict[str, np.ndarray],
    own: Loudspeakers | None,
) -> Cast:
    """The talkers, and then the other sources, each strongest first; or those who have `turns`.

    What is left of the device's `own` loudspeakers is noise.
    """
    survey, seconds = usable.analysis, usable.audio.samples / rate
    spare = own.echo.bank.filters.shape[1] if own else 0
    found = sources_in(survey, usable.audio, sources and sources + spare)
    found = found.without(own.are_among(found.routes, usable)) if own else found
    shown, noises = found.in_order()
    routes = [*shown, *noises]
    if turns:
        phrases, symmetry = survey.log.phrases(), survey.scanner.grid.symmetry
        heard = {n: route_during(t, routes, phrases, symmetry, seconds) for n, t in turns.items()}
        if unheard := [name for name, route in heard.items() if not route and len(turns[name])]:
            warn(f"No direction stands out in the turns of {', '.join(map(repr, unheard))}.")
        shown = [route or standing(survey.scanner.grid.directions[0]) for route in heard.values()]
    elif not routes:
        raise ValueError(
            "No talker stands out in this recording. Check the array and the order of the "
            "channels, or say where they are with --look (in Python, directions)."
        )
    elif sources:
        shown, noises = routes[:sources], routes[sources : max(sources, found.clear)]
    elif noises:
        places = ", ".join(f"{angles(route.directions[0])[0]:.0f}°" for route in noises)
        warn(
            f"Steady noise from {places} is no talker, and gets no channel; --sources "
            f"{len(routes)} (in Python, sources=) gives it one."
        )
    if found.sources.ambiguity:
        warn(found.sources.ambiguity)
    if own:
        noises = own.away_from(np.array([r.directions[0] for r in shown + noises]), usable) + noises
    routes = [*shown, *_affordable(noises, len(shown), usable)]
    waves = PlaneWaves(np.array([route.directions[0] for route in routes]), point)
    return Cast([waves], point, tuple(route.kind for route in shown), routes, [*turns.values()])


def _affordable(noises: list[Route], shown: int, usable: Screened) -> list[Route]:
    """Each noise takes a microphone, as do two who speak at once; reverberation needs one more."""
    return noises[: max(len(usable.mics) - min(shown, 2) - 1, 0)]
