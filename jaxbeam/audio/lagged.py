"""Filters on a frame and on earlier ones, as filters on samples, which need no frame's delay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbeam.audio.sign import transfer_functions
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import namespace


def fir_of(weights: Any, lags: Sequence[int], framing: Framing, lead: int) -> Any:
    """The FIR (taps, N, B) of y_t = Σ_l w_lᴴ x_{t - l}, for `weights` (F, lags, N, B).

    Analysis, filtering and synthesis vary a little with the place in the frame. On average they are

        h[n] = Σ_l g_l[n - l hop] c[n - l hop],

    with g_l the periodic inverse transform of a lag's filter, and c the window's autocorrelation.
    The first `lead` taps lie before time 0. What lies before those is faded out.
    """
    xp, length, hop = namespace(weights), framing.length, framing.hop
    periodic = xp.fft.irfft(transfer_functions(weights), length, axis=0)
    taper = np.append(0, np.correlate(framing.window, framing.window, "full"))
    pieces = xp.concatenate([periodic, periodic]) * taper.astype("f")[:, None, None, None]
    spans = ((lead + lag * hop, (max(lags) - lag) * hop) for lag in lags)
    total: Any = sum(xp.pad(pieces[:, n], (span, (0, 0), (0, 0))) for n, span in enumerate(spans))
    rise = np.minimum((np.arange(len(total) - length) + 0.5) / max(lead / 2, 0.5), 1)
    return total[length:] * (np.sin(np.pi / 2 * rise) ** 2).astype("f")[:, None, None]
