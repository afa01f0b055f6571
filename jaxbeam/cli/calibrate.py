"""`jaxbeam calibrate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from jaxbeam.calibration import calibrate as calibration
from jaxbeam.calibration.self_calibrate import SelfCalibration, self_calibrate
from jaxbeam.cli import options
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.inputs import check_outputs, open_inputs, screen
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.arrays.measurements import load_measurements, measurement_files
from jaxbeam.io.arrays.models import check_model_name, save_array
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.audio.recordings import parse_channels
from jaxbeam.plot.calibration import calibration_figure
from jaxbeam.plot.canvas import check_picture_path, save

_INPUT_HELP = (
    "A SOFA file; a CSV of file,azimuth,elevation that lists recordings of one source each; or an "
    "ordinary recording, to self-calibrate from."
)
_QUOTED_AT = 1000.0  # Hz


def calibrate(
    paths: Annotated[list[Path], Argument(metavar="MEASUREMENTS", help=_INPUT_HELP)],
    array: options.ArrayFile,
    output: Annotated[
        Path, Option("--output", "-o", metavar="LEARNED.npz", help="The array file to write.")
    ],
    geometry: Annotated[
        bool, Option("--geometry", help="Also learn positions and facings, from measurements.")
    ] = False,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    plot: options.Plot = None,
) -> None:
    """Learn how the real microphones differ from the array file."""
    check_model_name(output)
    if plot:
        check_picture_path(plot)
    result: calibration.Calibration | SelfCalibration
    per_hertz = wavenumber(1.0, sound_speed)
    if files := measurement_files(paths):
        if start or end:
            raise ValueError(
                "--start and --end pick a stretch of a recording, but measurements are read "
                "whole; leave them out."
            )
        check_outputs([output, plot], [*files, array])
        mics = load_array(array, baffle, sound_speed=sound_speed)
        result, lines = _from_measurements(files[0], mics, array, channels, geometry, sound_speed)
    else:
        recording, mics = open_inputs(paths, array, baffle, sound_speed, channels, start, end)
        check_outputs([output, plot], [*recording.paths, array])
        if geometry:
            raise ValueError(
                "--geometry needs sound from known directions; leave it out, or give a SOFA file "
                "or a list of recordings."
            )
        # The result must keep a row for each channel, so faults are named and none is dropped.
        recording, mics, _ = screen(recording, mics, sound_speed, keep_faulty=True)
        say("This is a recording with no source directions, so it is used to self-calibrate.")
        with progress("Self-calibrating", 1) as show:
            result = self_calibrate(
                recording, mics, recording.rate, sound_speed=sound_speed, progress=show
            )
        gains = np.asarray(result.gains(per_hertz * _QUOTED_AT))
        columns = {"Gain (dB)": 20 * np.log10(abs(gains)), "Lag (deg)": np.angle(gains, deg=True)}
        lines = [
            "Self-calibration. Error of each channel predicted from the others, in held-out bands:",
            *_error_table(result, per_hertz),
            f"\nAt {_QUOTED_AT:g} Hz:",
            *_microphone_table(columns, result.turns),
        ]
    # The picture appears only once the array has, so that a failure changes neither file.
    with ExitStack() as pending:
        if plot:
            figure = calibration_figure(result, mics, sound_speed)
            save(pending.enter_context(atomic_path(plot)), figure)
        save_array(output, result.mics)
    print("\n".join(lines))
    say(f"Wrote {output}; use it as --array {output}{', with no --baffle' * bool(baffle)}.")


def _from_measurements(
    path: Path, mics: Microphones, array: str, channels: str | None, geometry: bool, speed: float
) -> tuple[calibration.Calibration, list[str]]:
    picked = None if channels is None else parse_channels(channels)
    with progress("Reading the measurements"):
        measurements = load_measurements(path, channels=picked, sound_speed=speed)
    _, count, directions = measurements.responses.shape
    if count != len(mics):
        raise ValueError(
            f"{'--channels picks' if channels else f'{path} has'} {count} channel(s), but {array} "
            f"has {len(mics)} microphone(s). The array needs one row for each channel; --channels "
            "picks and orders them."
        )
    with progress("Calibrating", 1) as show:
        result = calibration.calibrate(measurements, mics, geometry=geometry, progress=show)
    per_hertz = wavenumber(1.0, speed)
    lines = [
        f"Error of the responses at held-out directions, from {directions} measurements:",
        *_error_table(result, per_hertz),
    ]
    if not result.learned.all():
        low, high = result.k[result.learned][[0, -1]] / per_hertz
        lines.append(
            f"Learned at {result.learned.sum()} of {len(result.k)} frequencies, from {low:.0f} to "
            f"{high:.0f} Hz; the rest, noise or too fine a pattern, follow their neighbours."
        )
    if geometry:
        shifts = 1000 * np.asarray(result.mics.positions - mics.positions).T
        columns = {f"Shift {axis} (mm)": shift for axis, shift in zip("xyz", shifts, strict=True)}
        lines += ["", *_microphone_table(columns, result.turns)]
    return result, lines


def _error_table(result: calibration.Calibration | SelfCalibration, per_hertz: float) -> list[str]:
    """The mean of the errors in dB, in each octave and over the octaves."""
    octaves = np.rint(np.log2(result.k / per_hertz / 1000))
    errors = np.stack([result.before, result.after], axis=1)
    rows = {f"{1000 * 2**n:.0f}": errors[octaves == n].mean(axis=0) for n in np.unique(octaves)}
    rows["mean"] = np.mean(list(rows.values()), axis=0)
    lines = [f"{name:>11}{before:13.1f}{after:12.1f}" for name, (before, after) in rows.items()]
    return ["Octave (Hz)  Before (dB)  After (dB)", *lines]


def _microphone_table(columns: dict[str, np.ndarray], turns: np.ndarray) -> list[str]:
    if turns.any():
        columns = columns | {"Turn (deg)": turns}
    lines = [
        f"{row + 1:10}" + "".join(f"{x[row]:z{len(name) + 2}.1f}" for name, x in columns.items())
        for row in range(len(turns))
    ]
    return ["  ".join(["Microphone", *columns]), *lines]
