"""The options that commands share, and turning their text into values."""

import enum
import math
import re
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from jaxbeam.field.sources import SOUND_SPEED


class EstimatorName(enum.StrEnum):
    MINIMUM_NORM = "minimum-norm"
    COLLOCATION = "collocation"


class Subtype(enum.StrEnum):
    FLOAT = "float"
    PCM24 = "pcm24"
    PCM16 = "pcm16"


def _plausible_sound_speed(speed: float) -> float:
    if not 10 <= speed <= 20000:
        raise ValueError(f"--sound-speed is in m/s, about {SOUND_SPEED:g} in air, not {speed:g}.")
    return speed


def _plausible_gain(decibels: float) -> float:
    if not abs(decibels) <= 120:
        raise ValueError(f"--gain is in dB, between -120 and 120, not {decibels:g}.")
    return decibels


_RECORDING = "One multichannel file, or mono files (or their folder)."
RecordingPaths = Annotated[list[Path], Argument(metavar="REC", help=_RECORDING)]
OptionalRecording = Annotated[list[Path] | None, Argument(metavar="[REC]", help=_RECORDING)]
ArrayFile = Annotated[
    str, Option("--array", metavar="A", help="The array: CSV, SOFA, XML, NPY, NPZ or a preset.")
]
Output = Annotated[Path, Option("--output", "-o", metavar="OUT.wav", help="The file to write.")]
OptionalOutput = Annotated[
    Path | None, Option("--output", "-o", metavar="OUT.wav", help="The file to write.")
]
Gain = Annotated[
    float, Option(metavar="DB", help="Raise or lower the output.", callback=_plausible_gain)
]
FilterRate = Annotated[
    int | None,
    Option(metavar="HZ", min=1, help="Without a recording: the rate for --save-filters."),
]
Baffle = Annotated[
    str | None, Option(metavar="rigid-sphere", help="The microphones sit on a rigid sphere.")
]
SoundSpeed = Annotated[float, Option(help="In m/s.", callback=_plausible_sound_speed)]
Channels = Annotated[
    str | None,
    Option(metavar="1-4,7,6", help="The recording's channels, from 1, in the array's order."),
]
Start = Annotated[
    str | None,
    Option(metavar="SECONDS", help="Begin this far into the recording: seconds, M:SS or H:MM:SS."),
]
End = Annotated[
    str | None, Option(metavar="SECONDS", help="Stop at this time, counted from the file's start.")
]
Reg = Annotated[
    str | None,
    Option(
        metavar="VALUE|auto",
        help="Regularisation λ: 1e-2 by default (collocation: 1e-3). Less is sharper and noisier; "
        "auto learns it from the recording.",
    ),
]
EstimatorChoice = Annotated[EstimatorName, Option("--estimator", help="How to infer the field.")]
Adaptive = Annotated[
    bool, Option("--adaptive", help="Learn from the recording where its sound comes from.")
]
At = Annotated[
    str | None,
    Option(
        metavar="X,Y,Z",
        help="The listening point: metres, in the array file's coordinates; by default 0,0,0.",
    ),
]
Taps = Annotated[int | None, Option(help="Filter length; by default it suits the array's size.")]
SaveFilters = Annotated[
    Path | None,
    Option(metavar="FILTERS.wav", help="Also write the filters for a matrix convolver."),
]
SubtypeChoice = Annotated[Subtype, Option("--subtype", help="The output's sample format.")]
Playback = Annotated[
    str | None,
    Option(metavar="CH", help="The one or two channels that carry what the device itself plays."),
]
Denoise = Annotated[bool, Option("--denoise", help="Add a post-filter against noise and leaks.")]
KeepFaulty = Annotated[
    bool, Option("--keep-faulty", help="Use dead and hissing channels too, and only name them.")
]
Band = Annotated[
    str | None, Option(metavar="LOW,HIGH", help="Listen only between these frequencies, in Hz.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Plot = Annotated[Path | None, Option(metavar="PICTURE.png", help="Also draw a picture.")]


def numbers(text: str, flag: str, form: str, counts: tuple[int, ...]) -> list[float]:
    """The finite numbers in `text`, between commas, if there are as many as one of `counts`."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) not in counts or not all(map(math.isfinite, values)):
        raise ValueError(f"{flag} takes {form}, not {text!r}.")
    return values


def seconds(text: str | None, flag: str) -> float | None:
    """The value of --start or --end."""
    if text is None:
        return None
    if re.fullmatch(r"\d+(:[0-5]\d){1,2}(\.\d*)?", text.strip()):
        return sum(float(part) * 60**place for place, part in enumerate(text.split(":")[::-1]))
    return numbers(text, flag, "seconds, M:SS or H:MM:SS, such as 90.5 or 1:30.5", (1,))[0]


def point(text: str | None) -> np.ndarray | None:
    """The value of --at."""
    form = "X,Y,Z in metres, such as -0.1,0,0"
    return None if text is None else np.array(numbers(text, "--at", form, (3,)))


def band(text: str | None) -> tuple[float, float] | None:
    """The value of --band."""
    if text is None:
        return None
    low, high = numbers(text, "--band", "LOW,HIGH in Hz, such as 500,4000", (2,))
    return low, high
