"""Whole signals to spectra and back, and spectra to covariances, as differentiable layers.

Spectra (N, F, T) have the FFT's own sign, as everyone else's do. Covariances, steering vectors and
weights have the library's. Each function that takes one kind and gives the other converts.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.audio.samples import checked_audio
from jaxbeam.audio.sign import from_fft
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import cast, einsum, finite_array, non_negative, real_dtype, whole_number
from jaxbeam.core.floors import unit_of

_MOST_CHANNELS = 1024  # more columns than these, and than rows, are samples


def stft(audio: Float[ArrayLike, "samples N"], *, frame: int, hop: int) -> Complex[Array, "N F T"]:
    r"""The short-time Fourier transform, which `istft` undoes exactly.

    $$X_{nft} = \sum_m g_m \, x_{n,\, (t + 1) \text{hop} - \text{frame} + m} \,
    e^{-2\pi i f m / \text{frame}}$$

    The window $g$ is Hann's, and flatter if frames overlap by less than half. It is scaled so that
    white noise has its own power in each bin. Zeros stand before and after the audio.

    Args:
        audio: (samples, N).
        frame: The samples in a frame, an even number.
        hop: The samples from one frame to the next, up to `frame`.

    Returns:
        Spectra (N, F, T) at `np.fft.rfftfreq(frame, 1 / rate)`, in the FFT's sign, as
        `apply_weights` takes them. T is (samples + frame - 1) // hop.
    """
    if len(shape := np.shape(audio)) != 2 or 0 in shape or shape[0] < shape[1] > _MOST_CHANNELS:
        raise ValueError(
            f"audio must have shape (samples, channels), not {shape}; write one channel as "
            "audio[:, None], transpose (channels, samples), and use vmap for a batch."
        )
    return _stft(finite_array(checked_audio(audio, shape[1]), "audio"), _framing(frame, hop))


def istft(
    spectra: Complex[ArrayLike, "N F T"], samples: int, *, hop: int
) -> Float[Array, "samples N"]:
    """The audio whose `stft` is nearest to `spectra`, by least squares.

    Args:
        spectra: (N, F, T), from frames of 2 (F - 1) samples.
        samples: The length of the audio that they came from.
        hop: As it was for `stft`.

    Returns:
        The audio (samples, N).
    """
    spectra, samples = checked_spectra(spectra), whole_number(samples, "samples", 1)
    framing = _framing(2 * spectra.shape[1] - 2, hop)
    if (frames := (samples + framing.length - 1) // hop) != spectra.shape[2]:
        raise ValueError(
            f"{samples} samples with a hop of {hop} have {frames} frames of {framing.length}, but "
            f"these spectra {spectra.shape} have {spectra.shape[2]}; give the length and the hop "
            "that stft had."
        )
    return _istft(spectra, samples, framing)


def covariance(
    spectra: Complex[ArrayLike, "N F T"], mask: Float[ArrayLike, "..."] | None = None
) -> Complex[Array, "*J F N N"]:
    r"""The channels' covariance at each frequency, over the points that a mask picks.

    $$R_f = \sum_t m_{ft} \, s_{ft} s_{ft}^H \Big/ \sum_t m_{ft}$$

    Args:
        spectra: (N, F, T), from `stft`. $s$ is their conjugate.
        mask: $m \ge 0$ (F, T), or (T,) for all frequencies, or (J, F, T) for J covariances. By
            default all points count.

    Returns:
        (F, N, N) or (J, F, N, N), in the library's time sign, as `mvdr_weights` and
        `souden_weights` take it. It is zero where the mask is empty.
    """
    spectra = checked_spectra(spectra)
    return _covariance(spectra, checked_map(1.0 if mask is None else mask, "mask", spectra))


def checked_spectra(spectra: Any) -> Any:
    spectra = finite_array(spectra, "spectra", allow_complex=True)
    if spectra.ndim != 3 or not spectra.size or not jnp.iscomplexobj(spectra):
        raise ValueError(
            f"spectra must be complex, of shape (channels, frequencies, frames), not "
            f"{spectra.dtype} {spectra.shape}; stft makes them from audio, and vmap takes a batch."
        )
    return spectra


def checked_map(values: Any, name: str, spectra: Any) -> Array:
    """A mask or powers, spread to (..., F, T) at the precision of `spectra`."""
    values, points = non_negative(values, name), spectra.shape[1:]
    shape = (1, 1, *np.shape(values))[-max(np.ndim(values), 2) :]
    if any(size not in (1, full) for size, full in zip(shape[-2:], points, strict=True)):
        raise ValueError(
            f"{name} must have shape {points}, a value for each frequency and frame of spectra "
            f"{spectra.shape}, not {np.shape(values)}; transpose it if time comes first."
        )
    return jnp.broadcast_to(cast(values, real_dtype(spectra)), (*shape[:-2], *points))


def checked_steering(steering: Any, leading: tuple[int, ...]) -> Any:
    vectors = finite_array(steering, "steering", allow_complex=True)
    if vectors.shape[:-1] != leading or not vectors.size:
        raise ValueError(
            f"steering must have shape ({', '.join(map(str, leading))}, B), as rtf and response "
            f"give it, not {vectors.shape}; write a single vector as steering[..., None]."
        )
    return vectors


def _framing(frame: int, hop: int) -> Framing:
    frame, hop = whole_number(frame, "frame", 2), whole_number(hop, "hop", 1)
    if frame % 2 or hop > frame:
        raise ValueError(
            f"frame must be even, and hop no longer than it, but they are {frame} and {hop}; "
            "frame=512, hop=128 suits speech at 16 kHz."
        )
    # With less overlap, Hann's window would leave samples that hardly count, and are lost.
    return Framing(frame, frame / hop, min(2, 4 * (1 - hop / frame)))


@functools.partial(jax.jit, static_argnums=1)
def _stft(audio: Array, framing: Framing) -> Array:
    return framing.transformed(framing.padded(audio)).transpose(1, 2, 0)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _istft(spectra: Array, samples: int, framing: Framing) -> Array:
    return framing.overlap_added(spectra.transpose(2, 0, 1))[framing.length - framing.hop :][
        :samples
    ]


@jax.jit
def _covariance(spectra: Array, mask: Array) -> Array:
    mask = mask / unit_of(mask.max(axis=-1, keepdims=True))
    total, s = mask.sum(axis=-1, keepdims=True), from_fft(spectra)
    shares = mask / jnp.maximum(total, 0.5)  # its largest is now 1, unless it is empty
    return einsum("...nft,mft->...fnm", shares[..., None, :, :] * s, s.conj())
