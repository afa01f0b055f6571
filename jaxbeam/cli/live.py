"""`jaxbeam live`."""

import enum
import functools
import gc
import os
import sys
from contextlib import ExitStack
from typing import Annotated

import numpy as np
from typer import Context, Exit, Option

from jaxbeam.audio.bank import FilterBank, start_stream, stream_step
from jaxbeam.cli import options
from jaxbeam.cli.aims import Focus, Look, Pattern
from jaxbeam.cli.beam import beam_recipe
from jaxbeam.cli.cache import designed
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.encode import encode_recipe
from jaxbeam.cli.inputs import check_outputs, fixed_estimator
from jaxbeam.cli.live_ends import Sinks, Source
from jaxbeam.cli.render import MagnitudeAbove, ToBaffle, Turn, render_recipe
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.audio.devices import device_lines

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
    is_beam = bool(look or focus)
    if is_beam + (order is not None) + (to is not None) != 1:
        raise ValueError("Give one kind of target: --look or --focus, --order, or --to.")
    if (pattern and not is_beam) or (to is None and (turn or to_baffle or magnitude_above)):
        raise ValueError(
            "--pattern goes with a beam; --turn, --to-baffle and --magnitude-above go with --to."
        )
    if not output:
        raise ValueError("Say where the sound goes: --output DEVICE, - or OUT.wav.")
    if to is not None:
        recipe, outputs = render_recipe(to, turn, to_baffle, magnitude_above, sound_speed)
    elif order is not None:
        recipe, outputs = encode_recipe(order)
    else:
        recipe, outputs = beam_recipe(context, look, focus, pattern)
    mics = load_array(array, baffle, sound_speed=sound_speed)
    source = Source(input_name, rate, mics, channels, input_channels)
    sinks = Sinks(output, source.rate, outputs)
    check_outputs(sinks.files, [array, pattern, to])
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
        bank = _louder(designed(design), gain)
    _run(source, sinks, bank, form, buffer / 1000)


def _louder(bank: FilterBank, decibels: float) -> FilterBank:
    return bank._replace(filters=bank.filters * 10 ** (decibels / 20))


def device_block(bank: FilterBank) -> int:
    """The longest block of 2ⁿ samples that keeps the delay within `_DELAY`, if any does."""
    room = max(_DELAY * bank.rate - bank.latency, 2 * _SHORTEST_BLOCK * bank.rate, 1)
    return 2 ** int(np.log2(room))


def _run(source: Source, sinks: Sinks, bank: FilterBank, form: str, buffer: float) -> None:
    block, inputs = device_block(bank), bank.filters.shape[1]
    stream = start_stream(bank, block_size=block if source.device else len(bank.filters))
    stream_step(stream, np.zeros((block, inputs), np.float32))  # the first is the slowest
    gc.freeze()  # a collection that walked JAX's objects would outlast a block
    try:
        with ExitStack() as stack:
            write = sinks.open(stack, form, block, buffer, bank.latency)
            blocks = source.open(stack, form, block, buffer)
            say(_latency(source, sinks, bank, block))
            for samples in blocks:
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
