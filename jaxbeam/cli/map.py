"""`jaxbeam map`."""

import enum
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from jaxbeam.audio.channels import channels_of
from jaxbeam.cli import options
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.inputs import check_outputs, open_inputs, with_progress
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.imaging.grids import MOST_POINTS, Grid
from jaxbeam.imaging.maps import PowerMap, map_sources
from jaxbeam.io.arrays.sensitivities import load_sensitivities
from jaxbeam.io.audio.recordings import Recording, open_recording
from jaxbeam.io.maps import check_map_name, save_map
from jaxbeam.plot import canvas
from jaxbeam.plot.power import check_view, power_map


class Method(enum.StrEnum):
    FIT = "fit"
    CONVENTIONAL = "conventional"
    CLEAN_SC = "clean-sc"


class Side(enum.StrEnum):
    ARRAY = "array"
    BEHIND = "behind"


def _axis_option(name: str) -> Any:
    return Option(f"--{name}", metavar="MIN,MAX|VALUE", help=f"The grid's {name} in metres.")


def map(
    paths: options.RecordingPaths,
    array: options.ArrayFile,
    x: Annotated[str, _axis_option("x")],
    y: Annotated[str, _axis_option("y")],
    z: Annotated[str, _axis_option("z")],
    step: Annotated[
        float | None,
        Option(
            metavar="M",
            help=f"Metres between points, of which there may be {MOST_POINTS:,}; by default it "
            "suits the band and the array.",
        ),
    ] = None,
    band: options.Band = None,
    method: Annotated[Method, Option(help="The fit counts and places the sources.")] = Method.FIT,
    keep_diagonal: Annotated[
        bool, Option("--keep-diagonal", help="For conventional and clean-sc; it holds the noise.")
    ] = False,
    calibration: Annotated[
        str | None,
        Option(
            metavar="FILE|PA",
            help="Pa per unit, for dB SPL: acoular's XML, a table, or one number for all channels.",
        ),
    ] = None,
    at: options.At = None,
    as_json: options.AsJson = False,
    plot: options.Plot = None,
    seen_from: Annotated[Side, Option(help="The side that the picture shows.")] = Side.ARRAY,
    range_db: Annotated[
        float, Option("--range", metavar="DB", help="How far the picture's colours reach.")
    ] = 20.0,
    save: Annotated[
        Path | None, Option("--save-map", metavar="MAP.npz", help="Also write the map's values.")
    ] = None,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    keep_faulty: options.KeepFaulty = False,
) -> None:
    """Map near sources on a plane or in a volume: an acoustic camera."""
    grid = Grid(_axis(x, "--x"), _axis(y, "--y"), _axis(z, "--z"), step=step)
    limits, point = options.band(band), options.point(at)
    check_view(seen_from, range_db)
    recording, mics = open_inputs(paths, array, baffle, sound_speed, channels, start, end)
    factors = _sensitivities(calibration, recording, paths if channels else None)
    check_outputs([plot, save], [*recording.paths, array, calibration])
    if plot is not None:
        canvas.check_picture_path(plot)
    if save is not None:
        check_map_name(save)
    found = map_sources(
        with_progress(recording, "Listening"),
        mics,
        recording.rate,
        grid,
        band=limits,
        method=method.value,
        keep_diagonal=keep_diagonal,
        at=point,
        calibration=factors,
        sound_speed=sound_speed,
        keep_faulty=keep_faulty,
    )
    if not len(found.levels):
        say(
            f"No source stands out on this grid between {found.band[0]:.0f} and "
            f"{found.band[1]:.0f} Hz. Check the grid, the array and the order of the channels."
        )
    if plot is not None:
        with progress("Drawing"):
            name = recording.paths[0].name
            drawn = power_map(found, seen_from=seen_from.value, range_db=range_db, title=name)
            canvas.save(plot, drawn)
    if save is not None:
        save_map(save, found)
    _print(found, as_json)


def _axis(text: str, flag: str) -> Any:
    values = options.numbers(text, flag, "metres as MIN,MAX or VALUE, such as -0.3,0.3", (1, 2))
    return values[0] if len(values) == 1 else tuple(values)


def _sensitivities(
    text: str | None, recording: Recording, picked_from: list[Path] | None
) -> np.ndarray | None:
    """One factor for each of the recording's channels, if `picked_from` files that have more."""
    if text is None:
        return None
    count = recording.channel_count
    try:
        return np.full(count, float(text))
    except ValueError:
        factors = load_sensitivities(text)
    in_files = open_recording(picked_from).channel_count if picked_from else count
    if len(factors) == in_files:
        return factors[np.subtract(channels_of(recording, count).numbers, 1)]
    if len(factors) not in (1, count):
        raise ValueError(
            f"{text} has {len(factors)} factors, but the recording has {in_files} channels; give "
            "one for each, or one for all."
        )
    return np.broadcast_to(factors, count)


def _print(found: PowerMap, as_json: bool) -> None:
    rows = [
        {name: round(value, 4) + 0 for name, value in zip("xyz", place, strict=True)}
        | {"level_db": round(level, 2) + 0}
        for place, level in zip(found.positions.tolist(), found.levels.tolist(), strict=True)
    ]
    if as_json:
        print(json.dumps({"sources": rows}))
    elif rows:
        print(f"Source     x (m)     y (m)     z (m)  Level ({'dB SPL' if found.is_spl else 'dB'})")
        for number, row in enumerate(rows, 1):
            print("{:6}{:10.4f}{:10.4f}{:10.4f}{:12.1f}".format(number, *row.values()))
