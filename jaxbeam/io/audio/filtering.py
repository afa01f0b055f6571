"""Running a recording through a filter bank, from file to file."""

from collections.abc import Callable

import numpy as np

from jaxbeam.audio.bank import FilterBank, aligned_blocks, block_length, start_stream
from jaxbeam.audio.samples import without_plain_offsets
from jaxbeam.core.host import on_host
from jaxbeam.io.atomic import refuse_overwriting
from jaxbeam.io.audio.recordings import Recording
from jaxbeam.io.audio.writing import audio_writer
from jaxbeam.io.paths import PathLike


@on_host("apply_filters is differentiable.")
def filter_recording(
    path: PathLike,
    recording: Recording,
    bank: FilterBank,
    *,
    subtype: str = "float",
    progress: Callable[[float], None] | None = None,
) -> float:
    """Write `apply_filters` of an opened recording to a file, in constant memory.

    Plain DC offsets are taken out first, since they would click at both ends.

    Args:
        path: The file to write, which appears whole or not at all.
        recording: From `open_recording`, with one channel for each of the bank's inputs.
        bank: Filters at the recording's rate.
        subtype: The sample format, as for `save_recording`.
        progress: Called with the fraction done.

    Returns:
        The output's largest magnitude, where 1 is full scale.
    """
    if recording.rate != bank.rate:
        raise ValueError(
            f"The recording is at {recording.rate:g} Hz but the filters are for {bank.rate:g} Hz; "
            "design them at the recording's rate."
        )
    refuse_overwriting([path], recording.paths)
    stream, done, peak = start_stream(bank), 0, 0.0
    heard = without_plain_offsets(recording.blocks(block_length(stream)))
    blocks = aligned_blocks(heard, stream, bank.latency)
    outputs = bank.filters.shape[2]
    with audio_writer(path, bank.rate, outputs, recording.samples, subtype=subtype) as write:
        for block in blocks:
            write(samples := np.asarray(block))
            peak = max(peak, -float(samples.min(initial=0)), float(samples.max(initial=0)))
            done += len(block)
            if progress:
                progress(done / recording.samples)
    return peak
