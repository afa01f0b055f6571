"""`jaxbeam locate`."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from typer import Option

from jaxbeam.cli import options
from jaxbeam.cli.aims import rounded_angles
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.inputs import check_outputs, open_inputs, with_progress
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.adapt import adapt
from jaxbeam.localisation import locate as finding
from jaxbeam.localisation.routes import TALKER
from jaxbeam.localisation.track import Tracks, track
from jaxbeam.plot.canvas import check_picture_path, save
from jaxbeam.plot.maps import source_map
from jaxbeam.plot.tracks import tracks

_HEADINGS, _CELLS = "Azimuth (°)  Elevation (°)  Level (dB)", "{:11.1f}  {:13.1f}  {:10.1f}"
_STEP = 0.5  # seconds between the rows of a track


def locate(
    paths: options.RecordingPaths,
    array: options.ArrayFile,
    sources: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=finding.MOST_SOURCES,
            help="How many to report; by default, as many as stand out.",
        ),
    ] = None,
    band: options.Band = None,
    as_json: options.AsJson = False,
    plot: options.Plot = None,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    adaptive: options.Adaptive = False,
    follow: Annotated[
        bool, Option("--track", help="Follow the sources: direction and level over time.")
    ] = False,
    keep_faulty: options.KeepFaulty = False,
) -> None:
    """Count the sources and find their directions, or follow them as they move."""
    if follow and (sources or adaptive):
        flag = "--sources" if sources else "--adaptive"
        raise ValueError(f"--track follows whatever sources there are; leave out {flag}.")
    limits = options.band(band)
    recording, mics = open_inputs(paths, array, baffle, sound_speed, channels, start, end)
    check_outputs([plot], [*recording.paths, array])
    if plot is not None:
        check_picture_path(plot)
    audio, rate, prior = with_progress(recording, "Listening"), recording.rate, None
    if adaptive:
        lesson = with_progress(recording, "Learning from the recording")
        prior = adapt(lesson, mics, rate, sound_speed=sound_speed)
    found: finding.Sources | Tracks
    shared: dict[str, Any] = {
        "band": limits,
        "sound_speed": sound_speed,
        "keep_faulty": keep_faulty,
    }
    if follow:
        found = track(audio, mics, rate, **shared)
        found = replace(found, times=tuple(times + recording.start for times in found.times))
    else:
        found = finding.locate(audio, mics, rate, sources=sources, prior=prior, **shared)
    if found.ambiguity:
        say(f"warning: {found.ambiguity}")
    if not len(found.levels):
        other = "leave out --track for a tone or a faint source" if follow else "--sources"
        say(
            f"No source stands out between {found.band[0]:.0f} and {found.band[1]:.0f} Hz. Check "
            f"the array and the order of the channels, or try --band, or {other}."
        )
    if plot is not None:
        with progress("Drawing"):
            draw: Any = tracks if follow else source_map
            drawn = draw(found, title=recording.paths[0].name)
            if isinstance(found, Tracks):
                for panel in drawn.figure.axes:
                    panel.set_xlim(recording.start, recording.start + found.duration)
            save(plot, drawn)
    if isinstance(found, Tracks):
        _print_tracks(found, as_json)
    else:
        print_sources(found.directions, found.levels, found.kinds, as_json)


def print_sources(
    directions: np.ndarray,
    levels: np.ndarray,
    kinds: Sequence[str],
    as_json: bool,
    names: Sequence[str] = (),
) -> None:
    """Directions (J, 3) and levels (J,) in dB, as JSON or as a table of numbers alone."""
    columns = _columns(directions, levels)
    if as_json:
        every: dict[str, Any] = columns | {"kind": kinds} | ({"name": names} if names else {})
        rows = [dict(zip(every, row, strict=True)) for row in zip(*every.values(), strict=True)]
        print(json.dumps({"sources": rows}))
    elif len(levels):
        print(f"Source  {_HEADINGS}")
        for number, row in enumerate(zip(*columns.values(), strict=True), 1):
            print(f"{number:6}  {_CELLS.format(*row)}")
        if others := [str(n) for n, kind in enumerate(kinds, 1) if kind != TALKER]:
            say(f"Not speech: source {', '.join(others)}.")


def _print_tracks(found: Tracks, as_json: bool) -> None:
    """JSON has every moment; the table has each track's ends, and its mean level every 0.5 s."""
    each = list(zip(found.times, found.directions, found.levels, strict=True))
    channels = [None if n is None else n + 1 for n in found.channels]
    if as_json:
        rows = [
            {"time": times.round(3).tolist(), **_columns(*rest), "channel": channel}
            for (times, *rest), channel in zip(each, channels, strict=True)
        ]
        print(json.dumps({"tracks": rows}))
    elif each:
        print(f"Track  Time (s)  {_HEADINGS}")
        for number, (times, directions, levels) in enumerate(each, 1):
            shown = np.union1d(np.unique(times // _STEP, return_index=True)[1], len(times) - 1)
            powers = [
                np.mean(10 ** (levels[abs(times - t) < _STEP / 2] / 10)) for t in times[shown]
            ]
            columns = _columns(directions[shown], 10 * np.log10(powers))
            for time, *row in zip(times[shown], *columns.values(), strict=True):
                print(f"{number:5}  {time:8.2f}  {_CELLS.format(*row)}")
        if pairs := [f"{n} is {channel}" for n, channel in enumerate(channels, 1) if channel]:
            say(f"Among the channels of `separate`, track {', '.join(pairs)}.")


def _columns(directions: np.ndarray, levels: np.ndarray) -> dict[str, list[float]]:
    return rounded_angles(directions) | {"level_db": (levels.astype(float).round(1) + 0).tolist()}
