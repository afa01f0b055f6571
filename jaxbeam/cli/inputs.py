"""Opening what a command works on, and refusing a bad combination before any work is done."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxbeam.cli import options
from jaxbeam.cli.console import progress
from jaxbeam.field.microphones import Microphones
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.atomic import check_writable, refuse_overwriting
from jaxbeam.io.audio.recordings import Recording, open_recording, parse_channels
from jaxbeam.io.paths import PathLike
from jaxbeam.solve.estimators import Collocation, Estimator, MinimumNorm


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[PathLike | None]) -> None:
    """Refuse outputs that cannot be written, or would replace an input or each other."""
    refuse_overwriting(outputs, inputs)
    for output in filter(None, outputs):
        check_writable(output)


def open_inputs(
    paths: Sequence[Path], array: str, baffle: str | None, sound_speed: float, channels: str | None
) -> tuple[Recording, Microphones]:
    """The recording and its array, with one channel for each microphone."""
    picked = None if channels is None else parse_channels(channels)
    recording = open_recording(paths, channels=picked)
    mics = load_array(array, baffle, sound_speed=sound_speed)
    if recording.channel_count != len(mics):
        has = "The recording has" if channels is None else "--channels picks"
        spare = recording.channel_count - len(mics)
        remedy = (
            f"Say which are the microphones, in the array's order: --channels 1-{len(mics)}, or "
            f"{spare + 1}-{recording.channel_count} if a mix comes first."
            if spare > 0
            else "Check the array file: it needs one row for each channel (see --channels)."
        )
        raise ValueError(
            f"{has} {recording.channel_count} channel(s), but {array} has {len(mics)} "
            f"microphone(s). {remedy}"
        )
    return recording, mics


def fixed_estimator(name: options.EstimatorName, reg: str | None) -> Estimator:
    """The estimator of --estimator and --reg VALUE."""
    kind = Collocation if name is options.EstimatorName.COLLOCATION else MinimumNorm
    if reg is None:
        return kind()
    return kind(options.numbers(reg, "--reg", "a number such as 1e-2", (1,))[0])


class WithProgress:
    """A recording that shows a bar on a terminal while its blocks are read."""

    def __init__(self, recording: Recording, description: str) -> None:
        self._recording, self._description = recording, description

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        with progress(self._description, self._recording.samples) as show:
            for index, block in enumerate(self._recording.blocks(size)):
                show(index * size)
                yield block
