"""A filter bank as a WAV for a matrix convolver, and back."""

import re
from pathlib import Path

import numpy as np

from jaxbeam.audio.bank import FilterBank
from jaxbeam.core.arrays import whole_number
from jaxbeam.core.host import on_host
from jaxbeam.io.audio.files import open_audio_file
from jaxbeam.io.audio.writing import audio_writer
from jaxbeam.io.paths import PathLike

FORMAT_VERSION = 1
# The file's standard comment tag, which convolvers pass over and editors show.
_COMMENT = "jaxbeam filters {}: inputs={} taps={} latency={}"
_BLOCK_VALUES = 2**20


@on_host()
def save_filters(path: PathLike, bank: FilterBank) -> None:
    """Write `bank` as a float WAV for a real-time matrix convolver, in SPARTA MatrixConv's layout.

    There is one channel for each output, holding the filters of all the inputs end to end. The
    convolver's output will lag by `bank.latency` samples. The file's comment tag states that and
    the number of inputs, for `load_filters`.

    Args:
        path: The file to write, which appears whole or not at all.
        bank: Filters (taps, N, B), stored as (N × taps, B) samples of 32 bits at `bank.rate` Hz.
    """
    taps, inputs, outputs = bank.filters.shape
    comment = _COMMENT.format(FORMAT_VERSION, inputs, taps, bank.latency)
    with audio_writer(path, bank.rate, outputs, inputs * taps, comment=comment) as write:
        for filters in np.asarray(bank.filters).swapaxes(0, 1):
            write(filters)


@on_host()
def load_filters(
    path: PathLike, *, inputs: int | None = None, latency: int | None = None
) -> FilterBank:
    """Read the filters that `save_filters` or `--save-filters` wrote.

    Args:
        path: The file: one channel for each output, with the inputs' filters end to end.
        inputs: N, the number of microphones. Needed only if the file does not state it, as
            those of jaxbeam 1.0 and of other programs do not.
        latency: The filters' delay in samples, in place of the one stated. If none is, it is half
            their length, as in every design of jaxbeam's, provided that they are centred there.

    Returns:
        The bank, with float32 filters (taps, N, B) at the file's rate in Hz.

    Example:
        ```python
        bank = jb.load_filters("filters.wav")
        beams = jb.apply_filters(audio, bank)
        ```
    """
    file = open_audio_file(Path(path).expanduser())
    if stated := _stated(file.comment, file.samples, path):
        if inputs not in (None, stated[0]):
            raise ValueError(
                f"{path} holds filters for {stated[0]} inputs, not {inputs}; leave out `inputs`."
            )
        inputs, latency = stated[0], stated[1] if latency is None else latency
    if inputs is None:
        raise ValueError(
            f"{path} does not say how many inputs its filters have; pass the number of "
            "microphones, as in load_filters(path, inputs=4)."
        )
    if file.samples % whole_number(inputs, "inputs", 1):
        raise ValueError(
            f"{path} has {file.samples} samples, which are not {inputs} filters of one length; "
            "check `inputs`."
        )
    samples = np.concatenate(list(file.blocks(_BLOCK_VALUES // file.channel_count)))
    if not np.isfinite(samples).all():
        raise ValueError(f"{path} holds NaN or infinite samples; save the filters again.")
    filters = samples.reshape(inputs, -1, file.channel_count).swapaxes(0, 1).copy()
    latency = _middle(filters, path) if latency is None else latency
    return FilterBank(filters, file.rate, latency=latency)


def _stated(comment: str, samples: int, path: PathLike) -> tuple[int, int] | None:
    """The inputs and the latency in a file's comment."""
    if not (version := re.match("jaxbeam filters ([0-9]+)", comment)):
        return None
    if int(version[1]) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version[1]}, and this jaxbeam reads filters up to "
            f"{FORMAT_VERSION}; upgrade jaxbeam."
        )
    match = re.match(_COMMENT.format(version[1], *["([0-9]+)"] * 3), comment)
    if not match or int(match[1]) * int(match[2]) != samples:
        raise ValueError(
            f"{path} has {samples} samples, which does not fit its comment {comment[:80]!r}. It "
            "was cut or resampled; save the filters again."
        )
    return int(match[1]), int(match[3])


def _middle(filters: np.ndarray, path: PathLike) -> int:
    taps, energy = len(filters), np.square(filters, dtype=float).sum(axis=(1, 2))
    if 3 * energy[taps // 4 : taps - taps // 4].sum() < 2 * energy.sum():
        raise ValueError(
            f"{path} states no latency, and its {filters.shape[1]} filters of {taps} taps are not "
            "centred as jaxbeam's are; check `inputs`, or pass `latency` in samples."
        )
    return taps // 2
