"""A matrix of FIR filters, and running audio through it: whole, or as a stream of blocks.

NumPy audio is filtered with SciPy's FFT, the faster on a CPU. JAX arrays and tracers take the same
steps in JAX, so filtering can be compiled and differentiated.
"""

import collections
import itertools
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.samples import checked_audio, checked_rate
from jaxbeam.core.arrays import finite_array, matmul, namespace, whole_number
from jaxbeam.core.pytree import Pytree

_SPECTRA_BUDGET = 2**24  # complex numbers; past it, shorter FFTs trade speed for memory
_SAMPLES_PER_BLOCK = 2**19  # over all channels
_MOST_THREADS = 8


class FilterBank(Pytree):
    """FIR `filters` (taps, N, B) from N channels to B at `rate` Hz, `latency` samples late."""

    filters: Any
    rate: float
    latency: int
    _static = ("rate", "latency")

    def __init__(
        self, filters: Float[ArrayLike, "taps N B"], rate: float, *, latency: int = 0
    ) -> None:
        values = finite_array(filters, "filters")
        if values.ndim != 3 or values.size == 0:
            raise ValueError(
                f"filters must have shape (taps, inputs, outputs), not {values.shape}."
            )
        self._set(filters=values, rate=checked_rate(rate), latency=whole_number(latency, "latency"))


class Stream(Pytree):
    """The state between blocks: the filters' spectra, and the last taps - 1 input samples."""

    spectra: Any
    history: Any

    def __init__(self, spectra: Any, history: Any) -> None:
        self._set(spectra=spectra, history=history)


def _fft(*arrays: Any) -> Any:
    if namespace(arrays) is jnp:
        return jnp.fft
    import scipy.fft

    return scipy.fft


def start_stream(
    bank: FilterBank, *, block_size: int | None = None, dtype: Any = np.float32
) -> Stream:
    """The state of `bank` before any audio, for `stream_step`, which then computes in `dtype`.

    Blocks of any length work; those of `block_size` samples work fastest.
    """
    taps, inputs, outputs = bank.filters.shape
    if block_size is None:
        block_size = taps * (3 if 2 * taps * inputs * outputs <= _SPECTRA_BUDGET else 1)
    length = 2 ** (taps - 2 + max(whole_number(block_size, "block_size", 1), 2)).bit_length()
    spectra = _fft(bank.filters).rfft(bank.filters.astype(dtype), length, axis=0)
    return Stream(spectra, namespace(spectra).zeros((taps - 1, inputs), dtype))


def stream_step(
    stream: Stream, block: Float[ArrayLike, "samples N"]
) -> tuple[Stream, Float[Any, "samples B"]]:
    """Filter one block by overlap-save; returns the next state and as many samples as came in.

    The function is pure, and suits `jax.lax.scan`. The output lags by the bank's latency.
    """
    following, signal, count = _taken_in(stream, block)
    return following, _filtered(stream, signal, count)


def _hop(stream: Stream) -> int:
    """The samples that each FFT frame adds."""
    return 2 * (len(stream.spectra) - 1) - len(stream.history)


def _taken_in(stream: Stream, block: Any) -> tuple[Stream, Any, int]:
    """The next state; the history and the block, padded to whole frames; the block's length."""
    overlap, inputs = stream.history.shape
    samples = checked_audio(block, inputs)
    xp, dtype, count = namespace(stream, samples), stream.history.dtype, len(samples)
    padding = xp.zeros((-count % _hop(stream) if count else _hop(stream), inputs), dtype)
    signal = xp.concatenate([stream.history, samples, padding], dtype=dtype)
    return Stream(stream.spectra, signal[count : count + overlap]), signal, count


def _filtered(stream: Stream, signal: Any, count: int) -> Any:
    xp, fft = namespace(stream, signal), _fft(stream, signal)
    overlap, hop = len(stream.history), _hop(stream)
    frames, length = (len(signal) - overlap) // hop, overlap + hop
    if xp is np:
        windows = np.lib.stride_tricks.sliding_window_view(signal, length, axis=0)[::hop].mT
    else:
        windows = signal[hop * jnp.arange(frames)[:, None] + jnp.arange(length)]
    spectra = fft.rfft(windows, axis=1).swapaxes(0, 1)
    mixed = (np.matmul if xp is np else matmul)(spectra, stream.spectra)
    output = fft.irfft(mixed, length, axis=0)[overlap:].swapaxes(0, 1)
    return output.reshape(frames * hop, -1)[:count]


def block_length(stream: Stream) -> int:
    """A block length that wastes no FFT and bounds the working memory."""
    hop = _hop(stream)
    return hop * max(_SAMPLES_PER_BLOCK // (hop * max(stream.spectra.shape[1:])), 8)


def aligned_blocks(blocks: Iterable[Any], stream: Stream, latency: int) -> Iterator[Any]:
    """Filter `blocks` and take the latency out: as many samples come out as went in, in step."""
    silence = np.zeros((latency, stream.history.shape[1]), stream.history.dtype)
    for output in _outputs(itertools.chain(blocks, [silence]), stream):
        yield output[latency:]
        latency = max(latency - len(output), 0)


def _outputs(blocks: Iterable[Any], stream: Stream) -> Iterator[Any]:
    """`stream_step` of each block. The state holds only input, so NumPy's go side by side."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    pending: collections.deque[Future[Any]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            stream, signal, count = _taken_in(stream, block)
            if namespace(stream) is jnp:
                yield _filtered(stream, signal, count)
                continue
            pending.append(pool.submit(_filtered, stream, signal, count))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def apply_filters(
    audio: Float[ArrayLike, "samples N"], bank: FilterBank
) -> Float[Any, "samples B"]:
    """Filter a whole recording. The result has the input's length and is aligned with it."""
    samples = checked_audio(audio, bank.filters.shape[1])
    xp = namespace(samples, bank)
    stream = start_stream(bank, dtype=samples.dtype if xp is np else jnp.result_type(samples))
    step = block_length(stream) if xp is np else max(len(samples), 1)
    blocks = (samples[start : start + step] for start in range(0, len(samples), step))
    return xp.concatenate(list(aligned_blocks(blocks, stream, bank.latency)))
