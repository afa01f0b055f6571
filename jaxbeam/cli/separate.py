"""`jaxbeam separate`."""

from contextlib import ExitStack
from typing import Annotated, Any

import numpy as np
from typer import Context, Option

from jaxbeam.cli import options
from jaxbeam.cli.aims import Focus, Look, aims
from jaxbeam.cli.console import progress, say_written
from jaxbeam.cli.inputs import check_outputs, open_inputs
from jaxbeam.cli.locate import print_sources
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.audio.writing import audio_writer, check_audio_format
from jaxbeam.separation import separate as separating


def separate(
    context: Context,
    paths: options.RecordingPaths,
    array: options.ArrayFile,
    output: options.Output,
    look: Look = None,
    focus: Focus = None,
    sources: Annotated[
        int | None,
        Option(
            metavar="N", min=1, help="How many talkers to find; by default, all that stand out."
        ),
    ] = None,
    as_json: options.AsJson = False,
    at: options.At = None,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    gain: options.Gain = 0.0,
    subtype: options.SubtypeChoice = options.Subtype.FLOAT,
    keep_faulty: options.KeepFaulty = False,
) -> None:
    """Separate the talkers in a room: one dry output channel for each."""
    aimed, point = aims(context, look, focus), options.point(at)
    recording, mics = open_inputs(paths, array, baffle, sound_speed, channels, start, end)
    check_outputs([output], [*recording.paths, array])
    check_audio_format(output, recording.rate, len(aimed.order) or sources or 1, subtype)
    order: Any = list(aimed.order) or slice(None)
    rate, samples, sink, peak = recording.rate, recording.samples, None, 0.0
    with ExitStack() as pending, progress("Separating", 1) as show:

        def write(block: np.ndarray) -> None:
            nonlocal sink, peak
            if sink is None:  # only now is the number of talkers known
                file = audio_writer(output, rate, block.shape[1], samples, subtype=subtype)
                sink = pending.enter_context(file)
            block = block[:, order] * 10 ** (gain / 20)
            sink(block)
            peak = max(peak, float(abs(block).max(initial=0)))

        found = separating.separate(
            recording,
            mics,
            rate,
            aimed.directions,
            focus=aimed.focus,
            sources=sources,
            at=point,
            sound_speed=sound_speed,
            keep_faulty=keep_faulty,
            write=write,
            progress=show,
        )
    print_sources(found.directions[order], found.levels[order], as_json)
    say_written(output, len(found.levels), samples, rate, peak)
