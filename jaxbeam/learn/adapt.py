"""Learning the sound field of a recording."""

import math
from typing import Any

import numpy as np

from jaxbeam.audio.bank import checked_rate
from jaxbeam.audio.spectra import WithoutOffsets, covariance
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.learn.prior import learn_prior
from jaxbeam.solve.adaptive import Adaptive

_SHORTEST_FRAME = 0.02  # seconds
_CROSSINGS = 12  # per frame, so that every microphone sees nearly the same stretch of sound
_MOST_ENTRIES = 2**27  # in the covariances
_LOWEST_BIN = 2  # those below hold drift and rumble


def adapt(
    audio: Any, mics: Microphones, rate: float, *, sound_speed: float = SOUND_SPEED
) -> Adaptive:
    """An estimator that knows where this recording's sound comes from, and how noisy it is.

    `audio` is (samples, N) at `rate` Hz, or a recording from `open_recording`, which is read once
    in constant memory. Pass the result as the `estimator` of any function. The sources are taken to
    stay where they are.

    The prior S(θ, k) is plane waves and a diffuse rest. At wavenumbers `k` (F,), the waves from
    `directions` (Q, d) have the shares `powers(k)` (F, Q) of an omni's signal power `level(k)`, and
    `diffuse(k)` (F,) is the share that remains. `reg(k)` is the noise over that power.
    """
    check_pair(mics, mics)
    per_hertz, rate = wavenumber(1.0, sound_speed), checked_rate(rate)
    positions = np.asarray(mics.positions)
    span = 2 * np.linalg.norm(positions - positions.mean(axis=0), axis=1).max()
    seconds = max(_CROSSINGS * span / sound_speed, _SHORTEST_FRAME)
    frame = 2 ** math.ceil(math.log2(max(seconds * rate, 64)))
    if frame // 2 * max(len(mics), 32) ** 2 > _MOST_ENTRIES:
        raise ValueError(
            f"{len(mics)} microphones across {span:.3g} m are too many or too far apart to adapt "
            f"to at {rate:g} Hz; check that positions are in metres, or use fewer channels."
        )
    matrices, frames = covariance(WithoutOffsets(audio, len(mics)), len(mics), frame)
    k = per_hertz * np.fft.rfftfreq(frame, 1 / rate)
    # The last bin is real, so it has lost its phases.
    kept = slice(_LOWEST_BIN, -1)
    return learn_prior(matrices[kept], mics, k[kept], frames=frames)
