"""`jaxbeam live`."""

import enum
import functools
import gc
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Context, Exit, Option

from jaxbeam.audio.bank import FilterBank, start_stream, stream_step, switch_filters
from jaxbeam.cli import options
from jaxbeam.cli.aims import Focus, Look, Pattern, aims
from jaxbeam.cli.beam import beam_recipe
from jaxbeam.cli.cache import designed
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.encode import encode_recipe
from jaxbeam.cli.inputs import check_outputs, fixed_estimator
from jaxbeam.cli.live_ends import PIPE, Sinks, Source
from jaxbeam.cli.render import MagnitudeAbove, ToBaffle, Turn, render_recipe
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.audio.devices import device_lines

if TYPE_CHECKING:
    from jaxbeam.cli.live_tracking import Watch

_DELAY = 0.02  # seconds, for the filters and a device's block together
_SHORTEST_BLOCK = 0.002  # seconds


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
_DIRECTIONS = "Write the talkers' directions as lines of JSON, about 16 a second."
_CARRIED = "How many channels the input has, if --channels picks only some."
_BUFFER = "Each device's buffer. More is later, and has fewer dropouts."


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
    list_devices: Annotated[
        bool,
        Option("--list-devices", callback=_list_devices, is_eager=True, help="List them and exit."),
    ] = False,
) -> None:
    """Listen as it happens: beams, Ambisonics or ears, between sound cards or pipes."""
    if follow and (focus or len(look or ()) > 1):
        raise ValueError("--follow steers one beam; give at most one --look, and no --focus.")
    look = look or (["0"] if follow else None)
    is_beam, output = bool(look or focus), output or []
    kinds = is_beam + (order is not None) + (to is not None)
    if kinds > 1 or (not kinds and (output or not directions)):
        raise ValueError("Give one kind of target: --look, --focus or --follow; --order; or --to.")
    if (pattern and not is_beam) or (to is None and (turn or to_baffle or magnitude_above)):
        raise ValueError(
            "--pattern goes with a beam; --turn, --to-baffle and --magnitude-above go with --to."
        )
    if not output and not directions:
        raise ValueError("Say where the sound goes: --output DEVICE, - or OUT.wav.")
    if directions == PIPE and PIPE in output:
        raise ValueError("Samples and directions cannot share stdout; give --tracks a file.")
    if to is not None:
        recipe, outputs = render_recipe(to, turn, to_baffle, magnitude_above, sound_speed)
    elif order is not None:
        recipe, outputs = encode_recipe(order)
    else:
        recipe, outputs = beam_recipe(context, look if kinds else ["0"], focus, pattern)
    mics = load_array(array, baffle, sound_speed=sound_speed)
    source = Source(input_name, rate, mics, channels, input_channels)
    sinks = Sinks(output, source.rate, outputs)
    lines = Path(directions) if directions and directions != PIPE else None
    check_outputs([*sinks.files, lines], [array, pattern, to])
    design = functools.partial(
        recipe,
        mics=mics,
        rate=source.rate,
        estimator=fixed_estimator(estimator, reg),
        at=options.point(at),
        taps=taps,
        sound_speed=sound_speed,
    )
    with progress("Designing filters"):
        bank, watch = _louder(gain, designed, design=design), None
        if follow or directions:
            from jaxbeam.cli.live_tracking import Watch

            start = aims(context, look, None).directions if follow else None
            steer = functools.partial(_louder, gain, design)
            watch = Watch(mics, source.rate, sound_speed, directions, steer, start)
    _run(source, sinks, bank, watch, form, buffer / 1000)


def _louder(decibels: float, make: Callable[..., FilterBank], **given: object) -> FilterBank:
    bank = make(**given)
    return bank._replace(filters=bank.filters * 10 ** (decibels / 20))


def device_block(bank: FilterBank) -> int:
    """The longest block of 2ⁿ samples that keeps the delay within `_DELAY`, if any does."""
    room = max(_DELAY * bank.rate - bank.latency, 2 * _SHORTEST_BLOCK * bank.rate, 1)
    return 2 ** int(np.log2(room))


def _run(
    source: Source, sinks: Sinks, bank: FilterBank, watch: "Watch | None", form: str, buffer: float
) -> None:
    block, inputs = device_block(bank), bank.filters.shape[1]
    stream = start_stream(bank, block_size=block if source.device else len(bank.filters))
    stream_step(stream, np.zeros((block, inputs), np.float32))  # the first is the slowest
    gc.freeze()  # a collection that walked JAX's objects would outlast a block
    try:
        with ExitStack() as stack:
            write = sinks.open(stack, form, block, buffer, bank.latency)
            blocks = source.open(stack, form, block, buffer)
            say(_latency(source, sinks, bank, block))
            unchanged = ((samples, None) for samples in blocks)
            for samples, new in (
                watch.over(stack, blocks, not source.device) if watch else unchanged
            ):
                stream = switch_filters(stream, new) if new else stream
                stream, filtered = stream_step(stream, samples)
                dropouts = sinks.dropouts
                write(filtered)
                if source.device and sinks.dropouts > dropouts:
                    source.device.skip_backlog()
            if source.samples:
                write(stream_step(stream, np.zeros((bank.latency, inputs), np.float32))[1])
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        # Python would fail again as it flushes stdout on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say("The output pipe was closed.")
    finally:
        if source.samples:
            say(_summary(source, sinks))
    if not source.samples:
        say("No samples came in.")


def _latency(source: Source, sinks: Sinks, bank: FilterBank, block: int) -> str:
    taps, inputs, outputs = bank.filters.shape
    text = (
        f"Running: {inputs} channel(s) to {outputs} at {bank.rate:g} Hz, {taps} taps; "
        f"latency {bank.latency} samples ({1000 * bank.latency / bank.rate:.1f} ms)."
    )
    if source.device:
        text += f" The input's blocks add {1000 * block / bank.rate:.1f} ms."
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
