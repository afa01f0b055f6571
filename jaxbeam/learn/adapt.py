"""Learning the sound field of a recording."""

from typing import Any

from jaxtyping import ArrayLike

from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import CROSSINGS, Framing, crossing_time, frame_length
from jaxbeam.core.host import on_host
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.learn.prior import learn_prior
from jaxbeam.solve.adaptive import Adaptive
from jaxbeam.solve.estimators import MinimumNorm

_SHORTEST_FRAME = 0.02  # seconds: as long as the default filters, whose bass it must resolve


@on_host("For a differentiable prior, build an Adaptive and use negative_log_likelihood.")
def adapt(
    audio: Any,
    mics: Microphones,
    rate: float,
    *,
    sound_speed: float = SOUND_SPEED,
    reg: ArrayLike | Curve | None = None,
) -> Adaptive:
    r"""An estimator that knows where this recording's sound comes from, and how noisy it is.

    $$E[s s^H] \propto \sum_q p_q v(\theta_q) v(\theta_q)^H + d\, K / |S| + \lambda I$$

    is fitted in each third octave by marginal likelihood. Pass the result as the `estimator` of any
    function. The sources are taken to stay where they are. Dead channels are left out, with a
    warning, and the gains of omnis are levelled where the bass shows them. It pays most in dry
    sound; in a room, beams stay close to the fixed ones.

    Args:
        audio: (samples, N), or a recording from `open_recording`, which is read in constant memory.
        mics: The array of N microphones.
        rate: The sample rate in Hz.
        sound_speed: In m/s.
        reg: A $\lambda$ to use in place of the learned one, as for `MinimumNorm`.

    Returns:
        The prior, with $\theta$ as `directions`, $p$ as `powers`, $d$ as `diffuse` and $\lambda$ as
        `reg`.

    Example:
        ```python
        prior = jb.adapt(audio, mics, rate)
        bank = jb.beam_filters(mics, jb.unit_vectors([30]), rate, prior)
        ```
    """
    check_pair(mics, mics)
    per_hertz, rate = wavenumber(1.0, sound_speed), checked_rate(rate)
    seconds = max(CROSSINGS * crossing_time(mics, sound_speed), _SHORTEST_FRAME)
    framing = Framing(frame_length(rate, seconds))
    bins = framing.bins(rate)
    heard = measure_csm(audio, len(mics), framing, bins)
    k = per_hertz * framing.frequencies(rate)[bins]
    prior = learn_prior(heard.matrices, mics, k, frames=heard.frames)
    return prior if reg is None else prior._replace(reg=MinimumNorm(reg).reg)
