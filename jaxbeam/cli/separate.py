"""`jaxbeam separate`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Context, Option

from jaxbeam.cli import options
from jaxbeam.cli.aims import Focus, Look, aims
from jaxbeam.cli.console import progress, say_written
from jaxbeam.cli.inputs import check_outputs, open_channels, open_inputs
from jaxbeam.cli.locate import print_sources
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.audio.folders import check_folder, folder_writer
from jaxbeam.io.audio.recordings import Recording
from jaxbeam.io.audio.writing import audio_writer, check_audio_format
from jaxbeam.io.turns import load_turns, save_turns
from jaxbeam.separation import separate as separating
from jaxbeam.separation.turns import names_of


def separate(
    context: Context,
    paths: options.RecordingPaths,
    array: options.ArrayFile,
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="OUT.wav|DIR/",
            help="The file to write, or a folder for one mono file for each talker.",
        ),
    ],
    look: Look = None,
    focus: Focus = None,
    sources: Annotated[
        int | None,
        Option(
            metavar="N", min=1, help="How many sources to find; by default, all that stand out."
        ),
    ] = None,
    denoise: options.Denoise = False,
    playback: options.Playback = None,
    mute: Annotated[bool, Option("--mute", help="Silence each talker between turns.")] = False,
    turns: Annotated[
        Path | None, Option(metavar="IN.rttm", help="Who speaks when, from another diarizer.")
    ] = None,
    saved_turns: Annotated[
        Path | None, Option("--save-turns", metavar="OUT.rttm", help="Write who speaks when.")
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
    """Separate the talkers in a room: one dry output channel or file for each."""
    aimed, point, path = aims(context, look, focus), options.point(at), Path(output).expanduser()
    recording, mics = open_inputs(paths, array, baffle, sound_speed, channels, start, end, playback)
    played = None if playback is None else open_channels(paths, playback, start, end)
    inputs, is_folder = [*recording.paths, array, turns], _is_folder(output)
    rate, samples, name = recording.rate, recording.samples, recording.paths[0].stem
    given = None if turns is None else _turns_in(turns, recording, aimed.order)
    if is_folder:
        check_folder(path)
    else:
        check_audio_format(path, rate, len(given or aimed.order) or sources or 1, subtype)
    is_inside_new = is_folder and saved_turns and saved_turns.parent == path and not path.exists()
    check_outputs([None if is_folder else path, None if is_inside_new else saved_turns], inputs)

    order: Any = list(aimed.order) or slice(None)
    names, sink, peak = list[str](), None, 0.0
    with ExitStack() as pending, progress("Separating", 1) as show:

        def write(block: np.ndarray) -> None:
            nonlocal sink, peak
            if sink is None:  # only now is the number of talkers known
                sink = pending.enter_context(
                    folder_writer(
                        path, rate, samples, subtype, lambda: names, [*inputs, saved_turns]
                    )
                    if is_folder
                    else audio_writer(path, rate, block.shape[1], samples, subtype=subtype)
                )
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
            turns=given,
            denoise=denoise,
            mute=mute,
            playback=played,
        )
        rows, every = np.arange(len(found.kinds))[order], [*found.turns.items()]
        kinds = [found.kinds[n] for n in rows]
        names += [every[n][0] for n in rows] if given else names_of(kinds)
    if saved_turns:
        spans = (every[n][1] + recording.start for n in rows)
        save_turns(saved_turns, dict(zip(names, spans, strict=True)), recording=name)
    print_sources(found.directions[rows], found.levels[rows], kinds, as_json, names)
    say_written(path, len(rows), samples, rate, peak, "file" if is_folder else "channel")


def _is_folder(output: str) -> bool:
    return output.endswith(("/", os.sep)) or Path(output).expanduser().is_dir()


def _turns_in(path: Path, recording: Recording, order: tuple[int, ...]) -> dict[str, np.ndarray]:
    """From the start of the stretch, and with the talkers of --look before those of --focus."""
    turns = [*load_turns(path, recording=recording.paths[0].stem).items()]
    if len(order) == len(turns):
        turns = [turns[n] for n in np.argsort(order)]
    return {name: spans - recording.start for name, spans in turns}
