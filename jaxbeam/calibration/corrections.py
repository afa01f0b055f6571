"""Learning the microphones from sound that nobody measured, by marginal likelihood.

The field is learned along with the microphones, because a loud source in front would otherwise
pass for a high gain of the capsules facing it.
"""

import collections
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxbeam.calibration.likelihood import WAVES, Posterior
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.learn.fit import part_of
from jaxbeam.learn.powers import along, modelled, whiten
from jaxbeam.learn.search import spread

_CANDIDATES = 1000  # directions, about
_ENTRIES = 32  # of the table of gains over frequency
# Noise added to both the data and the model, of a band's power, and the fall in nats that a step
# must still promise. The first stage is blurred with much noise: clean sound makes a valley so
# narrow that the fit would stick where it entered.
_STAGES = (3e-2, 1e-2), (1e-3, 1e-7)
_MOST_STEPS = 1000
_REFRESH, _MEMORY = 8, 8  # steps between curvatures, and steps that correct the last one
_DAMPING, _LONGEST = 1e-3, 1.0  # of the curvature; the most that one unknown moves in a step


def learn_corrections(
    covariance: np.ndarray,
    mics: Microphones,
    k: np.ndarray,
    *,
    patterns: bool,
    progress: Callable[[float], None] | None = None,
) -> tuple[Curve, Microphones]:
    """The likeliest gains, over k, given the covariances (F, N, N).

    Also `mics` before those gains, with new degrees 0 and 1 if `patterns`. Needs float64.
    """
    posterior = Posterior(covariance, reaching(mics, float(k[-1]), exactly=True), k, patterns)
    x, index = np.zeros(posterior.size), posterior.index
    x[index.directions], x[index.powers] = _strongest_waves(posterior, mics)
    for stage, (floor, tolerance) in enumerate(_STAGES):
        show = part_of(progress, stage, len(_STAGES))
        x = _minimum(functools.partial(posterior.at, floor=floor), x, tolerance, show)
    entries = np.linspace(k[0] ** 0.5, k[-1] ** 0.5, _ENTRIES) ** 2
    logs = posterior.log_gains(x, entries)
    # What all channels share belongs to the sound.
    gains = Curve(entries, np.exp(logs - logs.mean(axis=1, keepdims=True)))
    return gains, Microphones(mics.positions, posterior.coefficients(x)) if patterns else mics


def _strongest_waves(posterior: Posterior, mics: Microphones) -> tuple[np.ndarray, np.ndarray]:
    """A start: directions (M, d), each the one that raises the likelihood most, in turn.

    Also the log powers (F, 2 + M) of the noise, the diffuse field and those waves.
    """
    count, size = len(mics), WAVES * (1 + 2 * mics.dim)  # as in a step, so one program serves
    candidates = spread(size * (_CANDIDATES // size), mics.dim)
    batches = candidates.reshape(-1, size, mics.dim)
    waves = np.dstack([posterior.waves(batch)[:, :count] for batch in batches])
    diffuse, powers = posterior.diffuse[:, :count, :count], np.tile([0.1, 1], (len(waves), 1))
    chosen: list[int] = []
    for _ in range(WAVES):
        state = whiten(posterior.covariance, modelled(diffuse, waves[..., chosen], powers))
        level = np.einsum("fnn->f", state.covariance).real[:, None] / count
        found, expected = along(state, waves)
        ratio = np.maximum(found / expected / level, 1.1)
        chosen.append(best := int(np.argmax(np.sum(ratio - np.log(ratio), axis=0))))
        powers = np.column_stack([powers, (ratio[:, best] - 1) / expected[:, best]])
    return candidates[chosen], np.log(powers * level)


def _minimum(
    at: Callable[[np.ndarray], Any], x: np.ndarray, tolerance: float, show: Callable[[float], None]
) -> np.ndarray:
    """L-BFGS that starts each step from a recent curvature, where `fit` has only a scale.

    The unknowns differ in steepness a millionfold, so `fit` would need many thousands of steps.
    """
    from scipy.linalg import cho_factor, cho_solve

    pairs: collections.deque[tuple[np.ndarray, np.ndarray]] = collections.deque(maxlen=_MEMORY)
    (loss, gradient, curvature), done = at(x), 0.0
    for count in range(_MOST_STEPS):
        if count % _REFRESH == 0 or count < 3:
            factor = cho_factor(curvature() + _DAMPING * np.eye(len(x)))
        step, shares = -gradient, []
        for moved, change in reversed(pairs):
            shares.append(moved @ step / (moved @ change))
            step = step - shares[-1] * change
        step = cho_solve(factor, step, check_finite=False)
        for (moved, change), share in zip(pairs, reversed(shares), strict=True):
            step += (share - change @ step / (moved @ change)) * moved
        promise = -gradient @ step / 2
        step *= min(1, _LONGEST / (abs(step).max() + 1e-30))
        while promise > tolerance and (trial := at(x + step))[0] > loss + 0.1 * gradient @ step:
            step, promise = step / 3, promise / 3
        if promise <= tolerance:
            show(1.0)
            return x
        if step @ (trial[1] - gradient) > -0.05 * step @ gradient:
            pairs.append((step, trial[1] - gradient))
        x, (loss, gradient, curvature) = x + step, trial
        show(done := max(done, np.log(promise / 100) / np.log(tolerance / 100)))
    warnings.warn("Self-calibration stopped before it settled; the result is rough.", stacklevel=4)
    return x
