"""Tuning the estimator and the array to an ordinary recording."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbeam.audio.bins import measure_bands
from jaxbeam.core.floors import floored
from jaxbeam.core.host import on_host, warn
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.objectives import leave_one_out_error, negative_log_likelihood
from jaxbeam.learn.regularisation import equal_power_reg, learn_reg
from jaxbeam.solve.estimators import Collocation, Estimator
from jaxbeam.solve.weights import checked_estimator

_BANDS = 40
# λ over `equal_power_reg`. With less, filters ring for longer than they are; with more, they mute.
_LEAST, _LEAST_FOR_COLLOCATION, _MOST = 1e-5, 1e-10, 1.0
_PULL = 0.005  # nats for each squared neper from the estimator's own λ
_BLUR = 1.2  # bands
_WEIGHT_OF_SILENCE = 0.02


@on_host("For a differentiable λ, minimise negative_log_likelihood in your own loop.")
def auto_reg(
    audio: Any,
    mics: Microphones,
    rate: float,
    estimator: Estimator | None = None,
    *,
    sound_speed: float = SOUND_SPEED,
) -> Estimator:
    """`estimator` with λ learned from `audio`, as a `Curve` smooth enough to design filters with.

    This is `learn_reg` on the loudest bin of each of 40 bands. Where those say nothing of λ, or are
    silent, the estimator keeps its own.

    Args:
        audio: (samples, N), or a recording from `open_recording`, which is read in constant memory.
        mics: The array of N microphones.
        rate: The sample rate in Hz.
        estimator: By default `MinimumNorm()`.
        sound_speed: In m/s.

    Returns:
        A copy of the estimator whose `reg` is a `Curve` over wavenumber.
    """
    estimator = checked_estimator(estimator)
    bands = measure_bands(audio, mics, rate, sound_speed, _BANDS)
    if not bands.is_heard.any():
        warn("The recording is silent, so λ cannot be learned and is kept.")
        return estimator
    mics = reaching(mics, float(bands.k[-1]), exactly=True)
    least = _LEAST_FOR_COLLOCATION if isinstance(estimator, Collocation) else _LEAST
    bounds = np.outer([least, _MOST], equal_power_reg(mics, bands.k, estimator))
    own = np.log(np.clip(np.asarray(estimator.reg_at(bands.k)), *bounds))
    signals = bands.covariance, own
    found = learn_reg(
        signals, mics, bands.k, estimator, loss=Partial(_loss), bounds=tuple(bounds), steps=0
    )

    logs = np.where(bands.is_heard, np.log(found.reg.values), own)
    index = np.arange(len(logs))
    blur = np.exp(-(((index[:, None] - index) / _BLUR) ** 2) / 2)
    blur *= np.where(bands.is_heard, 1, _WEIGHT_OF_SILENCE)
    return estimator._replace(reg=Curve(bands.centres, np.exp(blur @ logs / blur.sum(axis=1))))


def _loss(signals: tuple[Array, Array], mics: Microphones, k: Array, estimator: Estimator) -> Array:
    """The estimator's usual objective in nats, and a pull that decides where that is flat."""
    covariance, own = signals
    if isinstance(estimator, Collocation):
        misfit = len(mics) * jnp.log(floored(leave_one_out_error(covariance, mics, k, estimator)))
    else:
        misfit = negative_log_likelihood(covariance, mics, k, estimator)
    return misfit + _PULL * (jnp.log(estimator.reg) - own) ** 2
