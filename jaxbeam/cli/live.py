"""`jaxbeam live`."""

import enum
import functools
import gc
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Annotated, Any, Protocol

import numpy as np
from typer import Context, Exit, Option

from jaxbeam.audio.bank import FilterBank
from jaxbeam.beams.following import Aim
from jaxbeam.cli import options
from jaxbeam.cli.aims import Focus, Look, Pattern, aims
from jaxbeam.cli.beam import beam_recipe
from jaxbeam.cli.cache import designed
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.encode import encode_recipe
from jaxbeam.cli.inputs import check_outputs, fixed_estimator
from jaxbeam.cli.live_ends import PIPE, Sinks, Source, Tracks
from jaxbeam.cli.live_filtering import Filtering, Steering
from jaxbeam.cli.live_separating import Separating, block_for
from jaxbeam.cli.render import MagnitudeAbove, ToBaffle, Turn, render_recipe
from jaxbeam.core.cores import give_way_to_caller
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.audio.devices import device_lines
from jaxbeam.streaming.separation import LATENCY, checked_latency, output_count, start_separation
from jaxbeam.streaming.tracking import start_tracker

_CHORES = 3  # learning, tracking and checking the channels
_TURN = 2e-4  # seconds that other threads may keep Python from the audio; the default is 5e-3


class Work(Protocol):
    """What turns the input's blocks into the output's."""

    latency: int  # samples
    block: int  # the samples that a device brings at a time
    pipe_block: int  # those of a pipe, or 0 if any number will do
    description: str

    def step(self, block: np.ndarray) -> np.ndarray: ...
    def finish(self) -> np.ndarray: ...
    def summary(self) -> str: ...


class Format(enum.StrEnum):
    F32LE = "f32le"
    S16LE = "s16le"
    S32LE = "s32le"


def _list_devices(is_asked: bool) -> None:
    if is_asked:
        lines = device_lines()
        print("\n".join(lines)) if lines else say("No audio device was found.")
        raise Exit


_INPUT = "A device's number or part of its name, or - for raw samples on stdin."
_OUTPUT = "A device, - for raw samples on stdout, or a WAV to record; repeat for several."
_FOLLOW = "Keep one beam on the loudest talker, starting from --look or the front."
_SEPARATE = "One dry channel for each talker: those of --look and --focus, or those who are found."
_SOURCES = "With --separate, the most talkers to find; by default 4, or fewer with few channels."
_LATENCY = f"With --separate, the delay; by default {1000 * LATENCY:g}. Less separates less."
_DIRECTIONS = "Write the talkers' directions as lines of JSON, about 16 a second."
_CARRIED = "How many channels the input has, if --channels picks only some."
_BUFFER = "Each device's buffer; by default doubled for --separate. More has fewer dropouts."


def live(
    context: Context,
    array: options.ArrayFile,
    input_name: Annotated[str, Option("--input", metavar="DEVICE|-", help=_INPUT)],
    output: Annotated[
        list[str] | None, Option("--output", "-o", metavar="DEVICE|-|OUT.wav", help=_OUTPUT)
    ] = None,
    look: Look = None,
    focus: Focus = None,
    pattern: Pattern = None,
    order: Annotated[int | None, Option(metavar="N", help="Ambisonics, as `encode` gives.")] = None,
    to: Annotated[str | None, Option(metavar="B", help="Another array, as in `render`.")] = None,
    turn: Turn = None,
    to_baffle: ToBaffle = None,
    magnitude_above: MagnitudeAbove = None,
    follow: Annotated[bool, Option("--follow", help=_FOLLOW)] = False,
    separate: Annotated[bool, Option("--separate", help=_SEPARATE)] = False,
    sources: Annotated[int | None, Option(metavar="N", min=1, help=_SOURCES)] = None,
    denoise: options.Denoise = False,
    playback: options.Playback = None,
    latency: Annotated[float | None, Option(metavar="MS", help=_LATENCY)] = None,
    directions: Annotated[
        str | None, Option("--tracks", metavar="FILE|-", help=_DIRECTIONS)
    ] = None,
    rate: Annotated[
        int | None, Option(metavar="HZ", min=1, help="By default, the input device's.")
    ] = None,
    form: Annotated[Format, Option("--format", help="The samples in pipes.")] = Format.F32LE,
    channels: options.Channels = None,
    input_channels: Annotated[int | None, Option(metavar="N", min=1, help=_CARRIED)] = None,
    buffer: Annotated[int, Option(metavar="MS", min=1, max=2000, help=_BUFFER)] = 40,
    at: options.At = None,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    reg: Annotated[str | None, Option(metavar="VALUE", help="Regularisation λ.")] = None,
    estimator: options.EstimatorChoice = options.EstimatorName.MINIMUM_NORM,
    taps: options.Taps = None,
    gain: options.Gain = 0.0,
    keep_faulty: options.KeepFaulty = False,
    list_devices: Annotated[
        bool,
        Option("--list-devices", callback=_list_devices, is_eager=True, help="List them and exit."),
    ] = False,
) -> None:
    """Listen as it happens: beams, talkers, Ambisonics or ears, between sound cards or pipes."""
    look, output = look or (["0"] if follow else None), output or []
    _check_flags(context.params | {"look": look, "output": output})
    mics = load_array(array, baffle, sound_speed=sound_speed)
    aimed, point = aims(context, look, focus), options.point(at)
    if separate:
        if getattr(context.get_parameter_source("buffer"), "name", "") == "DEFAULT":
            buffer *= 2  # learning keeps the cores busy, so a block is late more often
        outputs = len(aimed.order) or output_count(sources, mics)
    elif to is not None:
        recipe, outputs = render_recipe(to, turn, to_baffle, magnitude_above, sound_speed)
    elif order is not None:
        recipe, outputs = encode_recipe(order)
    else:
        recipe, outputs = beam_recipe(context, look if aimed.order else ["0"], focus, pattern)
    source = Source(input_name, rate, mics, channels, input_channels, playback)
    sinks, tracks = Sinks(output, source.rate, outputs), Tracks(directions)
    check_outputs([*sinks.files, tracks.path], [array, pattern, to])

    def separating() -> Work:
        seconds = checked_latency(LATENCY if latency is None else latency / 1000)
        block = block_for(seconds, source)
        state = start_separation(
            mics,
            source.rate,
            aimed.directions,
            focus=aimed.focus,
            sources=sources,
            latency=seconds,
            denoise=denoise,
            playback_channels=source.width - len(mics),
            track=bool(directions),
            at=point,
            sound_speed=sound_speed,
            keep_faulty=keep_faulty,
            block_size=block,
            executor=executor,
            wait=not source.device,
        )
        return Separating(state, source, block, aimed.order or range(outputs), gain, tracks)

    def filtering() -> Work:
        design = functools.partial(
            recipe,
            mics=mics,
            rate=source.rate,
            estimator=fixed_estimator(estimator, reg),
            at=point,
            taps=taps,
            sound_speed=sound_speed,
        )
        bank, tracker = _louder(gain, designed, design=design), None
        if follow or directions:
            tracker = start_tracker(mics, source.rate, sound_speed=sound_speed)
        aim = Aim(aimed.directions[0]) if follow and aimed.directions is not None else None
        first = Steering(functools.partial(_louder, gain, design), mics, bank, tracker, aim)
        return Filtering(first, source, sound_speed, keep_faulty, tracks, executor)

    with ThreadPoolExecutor(_CHORES) as executor:
        with progress("Designing filters"):
            work = separating() if separate else filtering()
        if source.device or sinks.devices:
            start = threading.Barrier(_CHORES)  # a pool starts a thread only when all are busy
            list(executor.map(lambda _: start.wait(), range(_CHORES)))
            give_way_to_caller()
        _run(source, sinks, tracks, work, form, buffer / 1000)


def _check_flags(flags: dict[str, Any]) -> None:
    """Refuse those that do not go together."""

    def given(*names: str) -> list[str]:
        found = (name for name in names if flags[name] is not None and flags[name] is not False)
        return [f"--{name.replace('_', '-')}" for name in found if flags[name] != ()]

    output, is_beam = flags["output"], bool(given("look", "focus"))
    if flags["follow"] and (flags["focus"] or len(flags["look"]) > 1):
        raise ValueError("--follow steers one beam; give at most one --look, and no --focus.")
    if flags["separate"]:
        others = given("follow", "order", "to", "pattern", "reg", "taps")
        others += ["--estimator"] * (flags["estimator"] != options.EstimatorName.MINIMUM_NORM)
        if others:
            raise ValueError(f"--separate learns its own filters; leave out {others[0]}.")
    elif others := given("sources", "denoise", "playback", "latency"):
        raise ValueError(f"{others[0]} goes with --separate; add that, or leave it out.")
    kinds = (is_beam or flags["separate"]) + len(given("order", "to"))
    if kinds > 1 or (not kinds and (output or not flags["directions"])):
        raise ValueError(
            "Give one kind of target: --look, --focus or --follow; --separate; --order; or --to."
        )
    is_stray = not given("to") and given("turn", "to_baffle", "magnitude_above")
    if is_stray or (given("pattern") and not is_beam):
        raise ValueError(
            "--pattern goes with a beam; --turn, --to-baffle and --magnitude-above go with --to."
        )
    if not output and not flags["directions"]:
        raise ValueError("Say where the sound goes: --output DEVICE, - or OUT.wav.")
    if flags["directions"] == PIPE and PIPE in output:
        raise ValueError("Samples and directions cannot share stdout; give --tracks a file.")


def _louder(decibels: float, make: Callable[..., FilterBank], **given: object) -> FilterBank:
    bank = make(**given)
    return bank._replace(filters=bank.filters * 10 ** (decibels / 20))


def _run(
    source: Source, sinks: Sinks, tracks: Tracks, work: Work, form: str, buffer: float
) -> None:
    gc.freeze()  # a collection that walked JAX's objects would outlast a block
    try:
        with ExitStack() as stack:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_TURN)
            write = sinks.open(stack, form, work.block, buffer, work.latency)
            blocks = source.open(stack, form, work.block, buffer, work.pipe_block)
            say(_latency(source, sinks, work))
            tracks.open(stack)
            for samples in blocks:
                dropouts = sinks.dropouts
                write(work.step(samples))
                if source.device and sinks.dropouts > dropouts:
                    source.device.skip_backlog()
            if source.samples:
                write(work.finish())
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        # Python would fail again as it flushes stdout on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say("The output pipe was closed.")
    finally:
        if source.samples:
            say(_summary(source, sinks) + work.summary())
    if not source.samples:
        say("No samples came in.")


def _latency(source: Source, sinks: Sinks, work: Work) -> str:
    text = (
        f"Running: {work.description}; "
        f"latency {work.latency} samples ({1000 * work.latency / source.rate:.1f} ms)."
    )
    if block := work.block if source.device else work.pipe_block:
        text += f" The input's blocks add {1000 * block / source.rate:.1f} ms."
    for device in sinks.devices:
        text += f" The buffer of {device.name!r} adds {1000 * device.latency:.1f} ms."
    return text


def _summary(source: Source, sinks: Sinks) -> str:
    text = f"Stopped after {source.samples / source.rate:.2f} s."
    if source.device or sinks.devices:
        heard, played = source.device.dropouts if source.device else 0, sinks.dropouts
        text += f" Dropouts: {heard} in, {played} out{'; raise --buffer' * bool(heard + played)}."
    if source.bad_samples:
        text += f" {source.bad_samples} bad input sample(s) were silenced."
    if sinks.clipped:
        text += f" {sinks.clipped} output sample(s) clipped; lower --gain."
    return text
