"""`jaxbeam locate`."""

import json
from typing import Annotated

from typer import Option

from jaxbeam.cli import options
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.inputs import WithProgress, check_outputs, open_inputs
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.adapt import adapt
from jaxbeam.localisation import locate as finding
from jaxbeam.plot.canvas import check_picture_path, save
from jaxbeam.plot.maps import source_map
from jaxbeam.special.sphere import angles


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
    band: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Listen only between these frequencies, in Hz.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of a table.")] = False,
    plot: options.Plot = None,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    channels: options.Channels = None,
    adaptive: options.Adaptive = False,
) -> None:
    """Find the directions of the strongest sources."""
    limits = None
    if band is not None:
        low, high = options.numbers(band, "--band", "LOW,HIGH in Hz, such as 500,4000", (2,))
        limits = low, high
    recording, mics = open_inputs(paths, array, baffle, sound_speed, channels)
    check_outputs([plot], [*recording.paths, array])
    if plot is not None:
        check_picture_path(plot)
    rate, prior = recording.rate, None
    if adaptive:
        audio = WithProgress(recording, "Learning from the recording")
        prior = adapt(audio, mics, rate, sound_speed=sound_speed)
    audio = WithProgress(recording, "Listening")
    found = finding.locate(
        audio, mics, rate, sources=sources, band=limits, prior=prior, sound_speed=sound_speed
    )
    if found.ambiguity:
        say(f"warning: {found.ambiguity}")
    if not len(found.levels):
        say(
            f"No source stands out between {found.band[0]:.0f} and {found.band[1]:.0f} Hz. Check "
            "the array and the order of the channels, or try --band or --sources."
        )
    if plot is not None:
        with progress("Drawing"):
            save(plot, source_map(found, title=recording.paths[0].name))
    rows = _rows(found)
    if as_json:
        print(json.dumps({"sources": rows}))
    elif rows:
        print("Source  Azimuth (°)  Elevation (°)  Level (dB)")
        for number, row in enumerate(rows, 1):
            print("{:6}  {:11.1f}  {:13.1f}  {:10.1f}".format(number, *row.values()))


def _rows(found: finding.Sources) -> list[dict[str, float]]:
    return [
        {
            "azimuth": round(float(azimuth), 1) % 360,
            "elevation": round(float(elevation), 1) + 0,
            "level_db": round(float(level), 1) + 0,
        }
        for azimuth, elevation, level in zip(*angles(found.directions), found.levels, strict=True)
    ]
