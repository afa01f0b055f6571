"""A matrix of FIR filters, and running audio through it: whole, or as a stream of blocks.

NumPy audio is filtered by NumPy, which needs no compiling. JAX arrays and tracers take the same
steps in JAX, so filtering can be compiled and differentiated.
"""

import collections
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.samples import checked_audio, checked_rate
from jaxbeam.core.arrays import finite_array, matmul, namespace, whole_number
from jaxbeam.core.cores import core_count
from jaxbeam.core.pytree import Pytree

_SPECTRA_BUDGET = 2**24  # complex numbers; past it, shorter FFTs trade speed for memory
_SAMPLES_PER_BLOCK = 2**19  # over all channels


class FilterBank(Pytree):
    r"""FIR filters from N channels to B.

    $$y_b[t] = \sum_n \sum_\tau h_{\tau n b} \, x_n[t - \tau]$$

    Attributes:
        filters: The impulse responses $h$, (taps, N, B).
        rate: The sample rate in Hz.
        latency: The samples by which the output lags. `apply_filters` takes them out; a stream
            cannot.
    """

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
    """The state between blocks: the filters' spectra, and the last taps - 1 input samples.

    During a change of filters, `leaving` holds the old spectra less the new, and `ramp` the share
    of that difference in each sample to come.
    """

    spectra: Any
    history: Any
    leaving: Any
    ramp: Any

    def __init__(self, spectra: Any, history: Any, leaving: Any = None, ramp: Any = None) -> None:
        self._set(spectra=spectra, history=history, leaving=leaving, ramp=ramp)


def start_stream(
    bank: FilterBank, *, block_size: int | None = None, dtype: Any = np.float32
) -> Stream:
    """The state of a filter bank before any audio, for `stream_step`.

    Args:
        bank: The filters.
        block_size: The length of block, in samples, that is to be fastest. Any length works.
        dtype: The precision that `stream_step` computes in.

    Returns:
        The state, a pytree.

    Examples:
        >>> stream = jb.start_stream(jb.FilterBank(np.ones((4, 2, 1)), 8000), block_size=64)
        >>> stream, block = jb.stream_step(stream, np.zeros((64, 2)))
    """
    taps, inputs, outputs = bank.filters.shape
    if block_size is None:
        block_size = taps * (3 if 2 * taps * inputs * outputs <= _SPECTRA_BUDGET else 1)
    needed = taps - 1 + max(whole_number(block_size, "block_size", 1), 2)
    # The shortest length with 3 or 5 as its only odd factor, which transforms as fast as 2ⁿ.
    length = min(odd * 2 ** max((-(-needed // odd) - 1).bit_length(), 1) for odd in (1, 3, 5))
    spectra = _spectra(bank.filters.astype(dtype), length)
    return Stream(spectra, namespace(spectra).zeros((taps - 1, inputs), dtype))


def _spectra(filters: Any, length: int) -> Any:
    # NumPy keeps to single precision, at twice the speed, only in a transform that it scales.
    spectra = namespace(filters).fft.rfft(filters, length, axis=0, norm="forward")
    spectra *= length
    return spectra


def switch_filters(stream: Stream, bank: FilterBank, *, fade: float = 0.02) -> Stream:
    r"""A stream that goes on with other filters, without a click.

    $$y[t] = y_\text{new}[t] + \cos^2\!\Big(\frac{\pi t}{2 T}\Big) (y_\text{old}[t] -
    y_\text{new}[t]), \quad 0 < t \le T$$

    Both outputs come from the whole past input, so neither has a transient. A change during a
    fade starts from the mixture that it had reached.

    Args:
        stream: The state from `start_stream` or `stream_step`.
        bank: Filters of the stream's shape, and for the same rate and latency.
        fade: The length $T$ of the cross-fade, in seconds.

    Returns:
        The state for the next `stream_step`.
    """
    overlap, inputs = stream.history.shape
    if bank.filters.shape != (shape := (overlap + 1, inputs, stream.spectra.shape[2])):
        raise ValueError(
            f"The stream has filters of shape {shape}, not {bank.filters.shape}; design the new "
            f"ones with taps={shape[0]} and as many outputs, or start another stream."
        )
    if not 0 <= fade < np.inf:
        raise ValueError(f"fade is a time in seconds, such as 0.02, not {fade!r}.")
    dtype, count = stream.history.dtype, max(round(fade * bank.rate), 1)
    spectra = _spectra(bank.filters.astype(dtype), overlap + _hop(stream))
    leaving = stream.spectra - spectra
    if stream.leaving is not None:
        leaving = leaving + stream.ramp[0] * stream.leaving
    ramp = 0.5 + 0.5 * np.cos(np.pi * np.arange(1, count + 1) / count)
    return Stream(spectra, stream.history, leaving, ramp.astype(dtype))


def stream_step(
    stream: Stream, block: Float[ArrayLike, "samples N"]
) -> tuple[Stream, Float[Any, "samples B"]]:
    """Filter one block by overlap-save. The function is pure, and suits `jax.lax.scan`.

    Args:
        stream: The state from `start_stream`, `switch_filters` or the last step.
        block: The next samples, (samples, N), of any length.

    Returns:
        The next state, and as many samples as came in, (samples, B). They lag by the bank's
        latency.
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
    following = Stream(stream.spectra, signal[count : count + overlap])
    # A scan's state must keep its shape, so only NumPy's drops a fade that is over.
    if stream.leaving is not None and (xp is jnp or stream.ramp[count:].any()):
        ramp = xp.pad(stream.ramp, (0, count))[count:]
        following = following._replace(leaving=stream.leaving, ramp=ramp)
    return following, signal, count


def _filtered(stream: Stream, signal: Any, count: int) -> Any:
    xp, overlap, hop = namespace(stream, signal), len(stream.history), _hop(stream)
    frames, length = (len(signal) - overlap) // hop, overlap + hop
    if xp is np:
        windows = np.lib.stride_tricks.sliding_window_view(signal, length, axis=0)[::hop].mT
    else:
        windows = signal[hop * jnp.arange(frames)[:, None] + jnp.arange(length)]
    heard = xp.fft.rfft(windows, axis=1, norm="ortho")

    def through(spectra: Any) -> Any:
        output = xp.fft.irfft(_mixed(heard, spectra), length, axis=1, norm="ortho")
        return output[:, overlap:].reshape(frames * hop, -1)[:count]

    if stream.leaving is None:
        return through(stream.spectra)
    ramp = xp.pad(stream.ramp, (0, count))[:count, None]
    return through(stream.spectra) + ramp * through(stream.leaving)


def _mixed(heard: Any, spectra: Any) -> Any:
    """(frames, F, N) through (F, N, B), laid out frame by frame, as the inverse FFT reads it."""
    if namespace(heard, spectra) is jnp:
        return matmul(heard.swapaxes(0, 1), spectra).swapaxes(0, 1)
    mixed = np.empty((*heard.shape[:2], spectra.shape[2]), heard.dtype)
    np.matmul(heard.swapaxes(0, 1), spectra, out=mixed.swapaxes(0, 1))
    return mixed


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
    threads = core_count()
    pending: collections.deque[Future[Any]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            before, (stream, signal, count) = stream, _taken_in(stream, block)
            if namespace(stream) is jnp:
                yield _filtered(before, signal, count)
                continue
            pending.append(pool.submit(_filtered, before, signal, count))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def apply_filters(
    audio: Float[ArrayLike, "samples N"], bank: FilterBank
) -> Float[Any, "samples B"]:
    """Filter a whole recording.

    Args:
        audio: The samples, (samples, N), with full scale at 1.
        bank: The filters, designed for the audio's rate.

    Returns:
        Audio (samples, B) of the input's length and precision, and aligned with it in time. It
        is a NumPy array unless the audio or the filters are JAX's.
    """
    samples = checked_audio(audio, bank.filters.shape[1])
    xp = namespace(samples, bank)
    stream = start_stream(bank, dtype=samples.dtype if xp is np else jnp.result_type(samples))
    if xp is jnp:
        return jnp.concatenate(list(aligned_blocks([samples], stream, bank.latency)))
    step, done = block_length(stream), 0
    blocks = (samples[start : start + step] for start in range(0, len(samples), step))
    output = np.empty((len(samples), bank.filters.shape[2]), samples.dtype)
    for block in aligned_blocks(blocks, stream, bank.latency):
        output[done : done + len(block)] = block
        done += len(block)
    return output
