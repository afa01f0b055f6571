"""From weights to FIR filters."""

import math
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.sign import from_fft, transfer_functions
from jaxbeam.core.arrays import finite_array, is_traced, namespace, real_dtype, whole_number
from jaxbeam.core.compiling import compiled_if_traced
from jaxbeam.field.microphones import Microphones, Target, check_pair, reaching
from jaxbeam.field.sources import wavenumber
from jaxbeam.solve.weights import unit_gain

MOST_TAPS = 2**16
MOST_CHANNELS = 1024  # libsndfile's limit too, so anything within it can be written and read back
MOST_COEFFICIENTS = 2**27  # taps × inputs × outputs
_SHORTEST_DEFAULT = 0.02  # seconds: resolves the regularised bass
_CROSSINGS = 6  # half the filter is tapered, and inverse filters ring for more than one crossing


def design_grid(
    mics: Microphones, target: Target, rate: float, taps: int | None, sound_speed: float
) -> tuple[Microphones, Any, Any]:
    """(mics, target, k) for designing filters: k holds the taps / 2 + 1 bins from 0 to Nyquist.

    Baffles come back with just the order that the band needs. Without `taps`, the length is the
    next power of two past both 20 ms and six crossings of the microphones and the target.
    """
    check_pair(mics, target)
    per_hertz, rate = wavenumber(1.0, sound_speed), checked_rate(rate)
    if max(len(mics), len(target)) > MOST_CHANNELS:
        raise ValueError(
            f"Filters from {len(mics)} to {len(target)} channels are past the limit of "
            f"{MOST_CHANNELS} on each side; work on a part at a time."
        )
    if is_traced(mics.positions, target.positions, sound_speed):
        if taps is None:
            raise ValueError("Traced positions cannot set the filters' length; pass taps.")
    else:
        taps = _taps_for(_span(mics, target), rate, taps, sound_speed)
    taps = whole_number(taps, "taps", 4)
    if taps % 2 or taps > MOST_TAPS:
        raise ValueError(
            f"taps must be an even number up to {MOST_TAPS}, such as 1024, not {taps}."
        )
    if taps * len(mics) * len(target) > MOST_COEFFICIENTS:
        raise ValueError(
            f"{len(mics)} × {len(target)} filters of {taps} taps are past the limit of "
            f"{MOST_COEFFICIENTS:,} coefficients; use fewer taps, or fewer outputs at a time."
        )
    k = (per_hertz * np.fft.rfftfreq(taps, 1 / rate)).astype(real_dtype(mics))
    if not is_traced(k):
        mics, target = (reaching(each, float(k[-1]), exactly=True) for each in (mics, target))
    return mics, target, k


def _span(mics: Microphones, target: Target) -> float:
    """The longest way in metres from a microphone to another, or to the target."""
    positions = np.asarray(mics.positions)
    others = np.concatenate([positions, target.positions])
    return float(np.linalg.norm(positions[:, None] - others, axis=-1).max())


def _taps_for(span: float, rate: float, taps: int | None, sound_speed: float) -> int:
    crossing = span / sound_speed * rate
    fitting = 2 ** math.ceil(math.log2(max(_CROSSINGS * crossing, _SHORTEST_DEFAULT * rate, 64)))
    if taps is None and fitting > MOST_TAPS:
        raise ValueError(
            f"The microphones and the target span {span:.4g} m, which needs more than the limit of "
            f"{MOST_TAPS} taps; check that positions are in metres."
        )
    if taps is not None and whole_number(taps, "taps", 4) < 2 * crossing:
        raise ValueError(
            f"{taps} taps cannot hold the delays across {span:.3g} m ({crossing:.0f} samples "
            f"either way); use {fitting}."
        )
    return fitting if taps is None else taps


def filters_from_weights(w: Complex[ArrayLike, "F N B"], rate: float) -> FilterBank:
    """FIR filters from weights.

    The filters are delayed by half their length and tapered over their outer quarters. A real
    filter has no phase at DC or Nyquist, so there it takes the real part.

    Args:
        w: Weights (F, N, B) at the frequencies `np.fft.rfftfreq(2 * (F - 1), 1 / rate)`.
        rate: The sample rate in Hz.

    Returns:
        Filters of 2 (F - 1) taps from N channels to B, with a latency of F - 1 samples.
    """
    values = finite_array(w, "w", allow_complex=True)
    if values.ndim != 3 or len(values) < 3:
        raise ValueError(f"w must have shape (taps / 2 + 1, N, B), not {values.shape}.")
    return _bank(_impulse_responses(values), rate)


def filters_keeping_gain(w: Array, heard: Array, rate: float) -> FilterBank:
    """`filters_from_weights`, with each output's response to its own column of `heard` kept.

    In the bass, weights change faster than the taper lets a filter follow. That would bend a
    beam's look direction by a decibel, so a plain matched filter makes up the difference.
    """
    return _bank(_mended_responses(w, heard, unit_gain(heard, heard)), rate)


def _bank(filters: Array, rate: float) -> FilterBank:
    values = filters if is_traced(filters) else np.asarray(filters)
    return FilterBank(values, rate, latency=len(filters) // 2)


def _centred(w: Array) -> Array:
    """Impulse responses whose time 0 is in the middle."""
    fft = namespace(w).fft
    return fft.fftshift(fft.irfft(transfer_functions(w), axis=0), 0)


def _tapered(w: Array) -> Array:
    taps, responses = 2 * (len(w) - 1), _centred(w)
    from_edge = np.minimum(np.arange(taps), taps - np.arange(taps)) / taps
    taper = (np.sin(2 * np.pi * np.minimum(from_edge, 0.25)) ** 2).astype(responses.dtype)
    return responses * taper[:, None, None]


_impulse_responses = compiled_if_traced(_tapered)


@compiled_if_traced
def _mended_responses(w: Array, heard: Array, matched: Array) -> Array:
    xp, filters = namespace(w), _tapered(w)
    kept = from_fft(xp.fft.rfft(xp.fft.ifftshift(filters, 0), axis=0)).conj()
    lost = xp.sum((w - kept) * heard.conj(), axis=1, keepdims=True)
    # Toward Nyquist the taper has the last word: it hides the jump there.
    share = np.cos(np.pi * np.clip(np.linspace(0, 1, len(w)) - 0.25, 0, 0.5)) ** 2
    return filters + _centred(matched * lost * share.astype(filters.dtype)[:, None, None])
