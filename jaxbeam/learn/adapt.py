"""Learning the sound field of a recording."""

from typing import Any

from jaxbeam.audio.covariance import covariance
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import Framing, crossing_time, frame_length
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.learn.prior import learn_prior
from jaxbeam.solve.adaptive import Adaptive

_SHORTEST_FRAME = 0.02  # seconds
_CROSSINGS = 12  # per frame, so that every microphone sees nearly the same stretch of sound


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
    seconds = max(_CROSSINGS * crossing_time(mics, sound_speed), _SHORTEST_FRAME)
    framing = Framing(frame_length(rate, seconds))
    bins = framing.bins(rate)
    heard = covariance(audio, len(mics), framing, bins)
    k = per_hertz * framing.frequencies(rate)[bins]
    return learn_prior(heard.matrices, mics, k, frames=heard.frames)
