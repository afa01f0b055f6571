"""Opening what a command works on, and refusing a bad combination before any work is done."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxbeam.audio.channels import Channels, channels_of, check_playback_count
from jaxbeam.cli import options
from jaxbeam.cli.cache import designed
from jaxbeam.cli.console import progress
from jaxbeam.core.host import warn
from jaxbeam.diagnosis.faults import channel_list
from jaxbeam.diagnosis.screening import screened
from jaxbeam.field.microphones import Microphones
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.arrays.presets import b_format_of, device_channels, fitted_to, playback_hint
from jaxbeam.io.atomic import check_writable, refuse_overwriting
from jaxbeam.io.audio.recordings import (
    Recording,
    already_judged,
    marked_as,
    open_recording,
    parse_channels,
)
from jaxbeam.io.paths import PathLike
from jaxbeam.solve.estimators import Collocation, Estimator, MinimumNorm


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[PathLike | None]) -> None:
    """Refuse outputs that cannot be written, or would replace an input or each other."""
    refuse_overwriting(outputs, inputs)
    for output in filter(None, outputs):
        check_writable(output)


def open_inputs(
    paths: Sequence[Path],
    array: str,
    baffle: str | None,
    sound_speed: float,
    channels: str | None,
    start: str | None = None,
    end: str | None = None,
    playback: str | None = None,
) -> tuple[Recording, Microphones]:
    """The recording and its array, with one channel for each microphone and no `playback`."""
    recording = open_channels(paths, channels, start, end)
    count = total = recording.channel_count
    if playback is not None:
        picked = None if channels is None else parse_channels(channels)
        rest = beside_playback(picked or range(total), parse_channels(playback), picked is None)
        recording = open_channels(paths, channel_list([n + 1 for n in rest]), start, end)
        count = len(rest)
    is_file = Path(array).expanduser().is_file()
    name = array if is_file else fitted_to(array, count)
    mics = load_array(name, baffle, sound_speed=sound_speed)
    conflict = _conflict(marked_as(recording), "" if is_file else b_format_of(array), mics)
    if count != len(mics):
        has = "The recording has" if channels is None else "--channels picks"
        beside = " beside --playback" * (count < total)
        raise ValueError(
            f"{has} {count} channel(s){beside}, but {name} has {len(mics)} microphone(s). "
            f"{conflict or channel_remedy(mics, total, is_picked=channels is not None)}"
        )
    if conflict:
        warn(f"{recording.paths[0]}: {conflict}")
    return recording, mics


def open_channels(
    paths: Sequence[Path], channels: str | None, start: str | None, end: str | None
) -> Recording:
    """As --channels, --start and --end say."""
    picked = None if channels is None else parse_channels(channels)
    since, until = options.seconds(start, "--start"), options.seconds(end, "--end")
    return open_recording(paths, channels=picked, start=since or 0.0, end=until)


def beside_playback(picked: Sequence[int], played: Sequence[int], are_all: bool) -> list[int]:
    """The microphones' indices: those `picked`, or if those `are_all`, the ones not `played`."""
    check_playback_count(len(played))
    if not are_all and (both := sorted({*picked} & {*played})):
        raise ValueError(
            f"Channel {both[0] + 1} is in both --channels and --playback; --channels names only "
            "the microphones."
        )
    if not (rest := [index for index in picked if index not in played]):
        raise ValueError("--playback takes every channel; it names only what the device plays.")
    return rest


def channel_remedy(mics: Microphones, count: int, *, is_picked: bool = False) -> str:
    """What to do when there are `count` channels, and another number of microphones."""
    if is_picked:
        return "Name one channel for each microphone, in the array's order."
    if count < len(mics):
        return "Check the array file: it needs one row for each channel (see --channels)."
    if found := device_channels(np.asarray(mics.positions), count):
        return "A {} records its microphones on --channels {}; add that.{}".format(
            *found, playback_hint(found[0])
        )
    return (
        f"Say which are the microphones, in the array's order, as in --channels 1-{len(mics)}. "
        "Some devices put a mix first; their manual tells."
    )


def _conflict(marked: str, given: str, mics: Microphones) -> str:
    """What to say if the file's own mark and the array disagree about Ambisonics."""
    if marked == "a-format":
        capsules = "It is marked as A-format, which is capsules, not B-format; use --array tetra."
        return capsules if given else ""
    # A file of patterns at one point may describe the same B-format.
    is_own = not given and mics.directivity is not None and np.ptp(mics.positions, 0).max() < 1e-4
    if marked in ("", given) or is_own:
        return ""
    kind = {"ambix": "AmbiX", "fuma": "FuMa"}
    other = f"{kind[given]}, whose order and levels differ" if given else "capsules' signals"
    return f"It is marked as B-format ({kind[marked]}), not {other}; use --array {marked}."


def fixed_estimator(name: options.EstimatorName, reg: str | None) -> Estimator:
    """The estimator of --estimator and --reg VALUE."""
    kind = Collocation if name is options.EstimatorName.COLLOCATION else MinimumNorm
    if reg is None:
        return kind()
    return kind(options.numbers(reg, "--reg", "a number such as 1e-2", (1,))[0])


def with_progress(recording: Recording, description: str) -> Channels:
    """The recording, showing a bar on a terminal while its blocks are read."""
    audio = channels_of(recording, recording.channel_count)

    def blocks(size: int) -> Iterator[np.ndarray]:
        with progress(description, recording.samples) as show:
            for index, block in enumerate(audio.blocks(size)):
                show(index * size)
                yield block

    return audio._replace(blocks=blocks)


def screen(
    recording: Recording, mics: Microphones, sound_speed: float, keep_faulty: bool
) -> tuple[Recording, Microphones, np.ndarray]:
    """Warn of each fault; returns the usable channels, their microphones and their indices."""
    audio = with_progress(recording, "Checking the channels")
    found = screened(audio, mics, recording.rate, sound_speed, keep_faulty, run=designed)
    return already_judged(recording, found.kept.tolist()), found.mics, found.kept
