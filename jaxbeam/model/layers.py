"""WPE, WPD and the cACGMM as differentiable layers, on spectra (N, F, T) of any level."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.audio.sign import from_fft, to_fft
from jaxbeam.audio.spectra import checked_map, checked_spectra, checked_steering
from jaxbeam.core.arrays import cast, diagonal, matmul, real_dtype, squared_magnitude, whole_number
from jaxbeam.core.floors import unit_length, unit_of
from jaxbeam.model.cacgmm import Directions, expected_shapes, fitted_masks, unit_products
from jaxbeam.model.hermitian import LOADING, factor
from jaxbeam.model.stacking import Stack, factored
from jaxbeam.model.whitening import lower_inverse
from jaxbeam.model.wpd import wpd_filters
from jaxbeam.model.wpe import wpe_step

# The least λ, over its mean. WPE's is as low as float32 can hold one frame's weight beside the
# rest. WPD's was set on readers in simulated rooms, where it gains 2 dB over none.
_QUIETEST, _QUIETEST_SOURCE = 1e-6, 1e-3
# A white channel that adds less power than this to those before it is a copy. Predicting from its
# rounding errors would swamp the gradient.
_COPY = 100 * LOADING


def wpe(
    spectra: Complex[ArrayLike, "N F T"],
    *,
    taps: int = 10,
    delay: int = 3,
    steps: int = 3,
    powers: Float[ArrayLike, "..."] | None = None,
) -> Complex[Array, "N F T"]:
    r"""Each channel without its late reverberation, by weighted prediction error (WPE).

    $$z_t = x_t - \sum_{\tau = \text{delay}}^{\text{delay} + \text{taps} - 1} G_\tau^H x_{t - \tau},
    \qquad G = \arg\min \sum_t \lVert z_t \rVert^2 / \lambda_t$$

    Each step takes $\lambda$ from the last $z$, as its mean power over the channels, plus a
    millionth of its mean (Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang). Frames of
    digital silence, such as pad a batch, are not learned from and stay silent.

    Args:
        spectra: $x$ (N, F, T), from `stft`. It takes several times N `taps` frames.
        taps: How many earlier frames predict the reverberation.
        delay: The frames that are left alone, 1 or more: enough that they hardly overlap.
        steps: How often to fit $G$.
        powers: $\lambda$ (F, T) for the first step, at any scale; by default that of $x$. A network
            can give them, with `steps=1`.

    Returns:
        $z$ (N, F, T).
    """
    spectra, steps = checked_spectra(spectra), whole_number(steps, "steps")
    if powers is not None:
        powers = _one_for_each(powers, "powers", spectra, 1)
    return _wpe(spectra, powers, _lags(spectra, taps, delay), steps)


def wpd(
    spectra: Complex[ArrayLike, "N F T"],
    steering: Complex[ArrayLike, "F N B"],
    powers: Float[ArrayLike, "..."],
    *,
    taps: int = 10,
    delay: int = 3,
) -> Complex[Array, "B F T"]:
    r"""Sources without reverberation or other sounds, by the convolutional beamformer (WPD).

    $$y_t = w^H \bar x_t, \qquad w \propto \Big(\sum_t \bar x_t \bar x_t^H / \lambda_t\Big)^{-1} v$$

    $\bar x$ stacks earlier frames on the present one, in which $w$ passes $v$ at gain 1 (Nakatani
    and Kinoshita). Frames of digital silence are not learned from, and stay silent.

    Args:
        spectra: $x$ (N, F, T), from `stft`.
        steering: $v$ (F, N, B), from `rtf` or `response`.
        powers: Each source's $\lambda$ (B, F, T), or (F, T), at any scale: a mask times the
            channels' mean power, for example. A thousandth of their mean is added.
        taps: How many earlier frames predict the reverberation. With 0 this is weighted MPDR.
        delay: The frames that are left alone, 1 or more.

    Returns:
        $y$ (B, F, T).
    """
    spectra = checked_spectra(spectra)
    vectors = checked_steering(steering, spectra.shape[1::-1])
    powers = _one_for_each(powers, "powers", spectra, vectors.shape[-1])
    return _wpd(spectra, vectors, powers, _lags(spectra, taps, delay))


def cacgmm(
    spectra: Complex[ArrayLike, "N F T"],
    steering: Complex[ArrayLike, "F N B"] | None = None,
    *,
    masks: Float[ArrayLike, "J _ T"] | None = None,
    steps: int = 8,
) -> Float[Array, "J F T"]:
    r"""Masks that say whose each point is, from a mixture of complex angular central Gaussians.

    $$p(x) \propto \sum_j \alpha_{jt} \Big/ \big(\det B_{jf} \, (x^H B_{jf}^{-1} x)^N\big)$$

    It is fitted by EM (cACGMM; Ito, Araki and Nakatani). `steering`, `masks` or both start it, and
    keep its classes in one order at all frequencies.

    Args:
        spectra: $x$ (N, F, T), from `stft`.
        steering: (F, N, B), from `response` or `rtf`. There is then a class for each of these B
            sources, and a last one for the rest.
        masks: Rough masks (J, F, T) from 0 to 1, or who is active when, as (J, 1, T). They are
            added to the weights $\alpha$.
        steps: Of EM.

    Returns:
        The masks (J, F, T), which add up to 1.
    """
    spectra, steps = checked_spectra(spectra), whole_number(steps, "steps", 1)
    if steering is not None:
        steering = checked_steering(steering, spectra.shape[1::-1])
    elif masks is None or jnp.ndim(masks) != 3 or jnp.shape(masks)[0] < 2:
        raise ValueError(
            "cacgmm needs something to tell its classes apart by: give steering vectors (F, N, B) "
            "from response, or two or more rough masks as masks= (J, F, T)."
        )
    count = jnp.shape(masks)[0] if steering is None else steering.shape[-1] + 1  # type: ignore[arg-type]
    guide = _one_for_each(0.0 if masks is None else masks, "masks", spectra, count)
    return _cacgmm(spectra, steering, guide, steps)


def _lags(spectra: Any, taps: int, delay: int) -> tuple[int, ...]:
    taps, delay = whole_number(taps, "taps"), whole_number(delay, "delay", 1)
    return tuple(range(delay, delay + taps))


def _one_for_each(values: Any, name: str, spectra: Any, count: int) -> Array:
    """(F, `count`, T), from (F, T) or (`count`, F, T)."""
    maps = checked_map(values, name, spectra)
    if maps.shape[:-2] not in ((), (count,)):
        raise ValueError(
            f"{name} must have shape {(count, *maps.shape[-2:])}, not {maps.shape}; use vmap for "
            "a batch."
        )
    return jnp.broadcast_to(maps, (count, *maps.shape[-2:])).swapaxes(0, 1)


def _levelled(spectra: Array) -> tuple[Array, Array]:
    """(F, N, T) in the library's sign, with a peak of 1 at each frequency; and those peaks."""
    x = from_fft(spectra).swapaxes(0, 1)
    unit = unit_of(jnp.abs(jax.lax.stop_gradient(x)).max(axis=(1, 2), keepdims=True))
    return x / unit, unit


def _roots(x: Array) -> tuple[Array, Array]:
    """L and its inverse, with L Lᴴ the mean of x xᴴ, or I for silence."""
    sums = matmul(x, x.conj().mT) / x.shape[-1]
    lower = factor(
        sums + ~sums.any(axis=(1, 2), keepdims=True) * jnp.eye(x.shape[1], dtype=x.dtype)
    )
    return lower, lower_inverse(lower)


def _stack(x: Array, lags: tuple[int, ...]) -> Stack:
    is_heard = (x != 0).any(axis=(0, 1)).astype(x.real.dtype)
    return Stack(jnp.pad(x, ((0, 0), (0, 0), (max(lags, default=0), 0))), lags, is_heard)


def _relative(stack: Stack, powers: Array, least: float) -> Array:
    """λ over its mean, and floored. An empty one weighs all frames alike."""
    powers = powers / unit_of(powers.max(axis=-1, keepdims=True))
    mean = stack.mean(powers)
    return jnp.where(mean == 0, 1, powers / jnp.where(mean == 0, 1, mean) + least)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _wpe(spectra: Array, powers: Array | None, lags: tuple[int, ...], steps: int) -> Array:
    x, unit = _levelled(spectra)
    # No mix of the channels changes the prediction. In white ones, float32 loses least of it.
    lower, rows = _roots(jax.lax.stop_gradient(x))
    white = matmul(rows, x)
    is_new = diagonal(_roots(jax.lax.stop_gradient(white))[0])[..., None] ** 2 > _COPY
    stack, loading = _stack(white * is_new, lags), float(jnp.finfo(x.dtype).eps)

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left = wpe_step(stack, _relative(stack, state[1], _QUIETEST), loading=loading)[0]
        dry = x - matmul(lower, stack.present - left) * stack.valid
        return dry, squared_magnitude(dry).mean(axis=1, keepdims=True)

    first = squared_magnitude(x).mean(axis=1, keepdims=True) if powers is None else powers
    return to_fft(jax.lax.fori_loop(0, steps, step, (x, first))[0] * unit).swapaxes(0, 1)


@functools.partial(jax.jit, static_argnums=3)
def _wpd(spectra: Array, steering: Array, powers: Array, lags: tuple[int, ...]) -> Array:
    (x, unit), responses = _levelled(spectra), cast(steering + 0j, real_dtype(spectra)).mT
    stack, size = _stack(x, lags), unit_of(jnp.abs(responses).max(axis=-1, keepdims=True))
    roots = factored(stack.sums(_relative(stack, powers, _QUIETEST_SOURCE)), x.shape[1]).roots
    responses /= size
    beams = responses / jnp.maximum(squared_magnitude(responses).sum(-1, keepdims=True), 0.5)
    found = stack.filtered(wpd_filters(roots, responses, beams)) * stack.valid
    return to_fft(found * unit / size).swapaxes(0, 1)


@functools.partial(jax.jit, static_argnums=3)
def _cacgmm(spectra: Array, steering: Array | None, guide: Array, steps: int) -> Array:
    x = _levelled(spectra)[0]
    (bins, size, frames), rows = x.shape, _roots(x)[1]
    responses = jnp.zeros((bins, guide.shape[1] - 1, size), x.dtype)
    if steering is not None:
        responses = unit_length(matmul(rows, steering.astype(x.dtype)).mT) * size**0.5
    valid = jnp.ones(frames, guide.dtype)
    data = Directions(unit_products(matmul(rows, x)), valid, expected_shapes(responses), guide)
    return fitted_masks(data, steps).swapaxes(0, 1)
