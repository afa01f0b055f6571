"""Sums of very many pulses, at delays between the samples, differentiable in those delays.

Each pulse is spread over a few steps of a finer grid as a B-spline. One FFT then exchanges the
spline's spectrum for that of a windowed sinc, so a pulse costs six additions and not eighty.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.special.trigonometry import horner, phasor

_FINE = 2  # steps of the grid in a sample
_WIDTH = 6  # steps under the spline; its aliases are then under -57 dB, and -100 dB at mid-band
_SKIRT = 40  # samples on each side of the sinc
_TOP = 0.5 + 2 / _SKIRT  # cycles in a sample, above which the sinc has nothing


class PulseGrid(NamedTuple):
    """For `taps` samples, which a filter may spread by `margin` samples before they wrap around.

    Delays are in samples, and spectra are FFT bins at `frequencies`.
    """

    taps: int
    margin: int

    @property
    def last(self) -> int:
        """The longest delay that is heard."""
        return self.taps + _SKIRT

    @property
    def frequencies(self) -> np.ndarray:
        """(F,) in cycles a sample. They reach a little past half the rate."""
        return np.arange(int(_TOP * self._period)) / self._period

    @property
    def _period(self) -> int:
        least = self.last + _SKIRT + self.margin
        unit = 2 ** max(least.bit_length() - 3, 0)  # so that its prime factors are small
        return unit * math.ceil(least / unit)

    def empty(self, gains: Array) -> Array:
        """Trains (C, steps, H) to which `gains` (C, I, H) can be `added`."""
        return jnp.zeros((len(gains), _FINE * self.last + _WIDTH, gains.shape[-1]), gains.dtype)

    def added(self, trains: Array, delays: Array, gains: Array) -> Array:
        """`trains` with pulses of `gains` (C, I, H) at `delays` (C, I). Late ones are dropped."""
        steps = jnp.floor(_FINE * delays)
        spline = jnp.stack([horner(piece, _FINE * delays - steps) for piece in _spline()], axis=-1)
        numbers = jax.lax.ScatterDimensionNumbers((2, 3), (), (1,), (0,), (0,))
        starts, windows = steps.astype(np.int32)[..., None], spline[..., None] * gains[:, :, None]
        return jax.lax.scatter_add(trains, starts, windows, numbers, mode="drop")

    def spectra(self, trains: Array) -> Array:
        """(F, C, H)."""
        cycles = self.frequencies / _FINE
        spline = np.sinc(cycles) ** _WIDTH * np.exp(-2j * np.pi * cycles * (_WIDTH // 2 - 1))
        bins = jnp.fft.rfft(trains, _FINE * self._period, axis=1)[:, : len(cycles)]
        return bins.swapaxes(0, 1) / spline.astype(bins.dtype)[:, None, None]

    def exact_spectra(self, delays: Array, gains: Array) -> Array:
        """(F, C, H) of one pulse in each train, of `gains` (C, H) at `delays` (C,)."""
        turns = self.frequencies.astype(delays.dtype)[:, None] * delays
        return (phasor(-2 * np.pi * turns) * ~(delays > self.last))[..., None] * gains

    def samples(self, spectra: Array) -> Array:
        """(taps, N) of `spectra` (F, N)."""
        time = np.fft.fftfreq(_FINE * self._period, 1 / self._period)
        pulse = np.sinc(time) * np.cos(np.pi / 2 * np.clip(time / _SKIRT, -1, 1)) ** 2
        shape = np.fft.rfft(pulse)[: len(spectra), None].astype(spectra.dtype)
        return jnp.fft.irfft(spectra * shape, len(time), axis=0)[: _FINE * self.taps : _FINE]


@functools.cache
def _spline() -> list[Any]:
    """What each step gets of a pulse, as a polynomial in the fraction of a step that it is late."""
    late, pieces = np.polynomial.Polynomial([0, 1]), []
    for step in range(_WIDTH):
        terms = (
            (-1) ** n * math.comb(_WIDTH, n) * (step + 1 - n - late) ** (_WIDTH - 1)
            for n in range(step + 1)
        )
        pieces.append((sum(terms, 0 * late) / math.factorial(_WIDTH - 1)).coef.tolist())
    return pieces
