"""Running a recording through a filter bank, from file to file."""

from collections.abc import Callable

import numpy as np

from jaxbeam.audio.bank import FilterBank, aligned_blocks, block_length, start_stream
from jaxbeam.io.atomic import refuse_overwriting
from jaxbeam.io.audio.recordings import Recording
from jaxbeam.io.audio.writing import audio_writer
from jaxbeam.io.paths import PathLike


def filter_recording(
    path: PathLike,
    recording: Recording,
    bank: FilterBank,
    *,
    subtype: str = "float",
    progress: Callable[[float], None] | None = None,
) -> float:
    """Write `apply_filters` of an opened recording to `path`, in constant memory.

    `subtype` is as for `save_recording`. `progress` is called with the fraction done. Returns the
    output's largest magnitude, where 1 is full scale.
    """
    if recording.rate != bank.rate:
        raise ValueError(
            f"The recording is at {recording.rate:g} Hz but the filters are for {bank.rate:g} Hz; "
            "design them at the recording's rate."
        )
    refuse_overwriting([path], recording.paths)
    stream, done, peak = start_stream(bank), 0, 0.0
    blocks = aligned_blocks(recording.blocks(block_length(stream)), stream, bank.latency)
    outputs = bank.filters.shape[2]
    with audio_writer(path, bank.rate, outputs, recording.samples, subtype=subtype) as write:
        for block in blocks:
            write(samples := np.asarray(block))
            peak = max(peak, -float(samples.min(initial=0)), float(samples.max(initial=0)))
            done += len(block)
            if progress:
                progress(done / recording.samples)
    return peak
