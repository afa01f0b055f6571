"""Learning the microphones from sound that nobody measured: the most probable of the `Unknowns`."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbeam.audio.csm import mean_power
from jaxbeam.calibration import posterior
from jaxbeam.calibration.posterior import Bands, Capsules, Unknowns
from jaxbeam.core.compiling import compiled
from jaxbeam.core.host import warn
from jaxbeam.field.curve import Curve
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.learn.fit import part_of
from jaxbeam.model.covariance import DIFFUSE, NOISE, SOURCES, CovarianceModel
from jaxbeam.model.fitting import whitened
from jaxbeam.special.sphere import spread

_ENTRIES = 32  # of the table of gains over frequency
# Set on the trials of experiments/self_calibration.py. Fewer waves miss a room's echoes; more take
# the place of a diffuse field, which is what shows the channels' delays.
_WAVES, _CANDIDATES = 16, 1000  # in the field, and the directions that they start among
_FIRST_NOISE = 0.1  # of the power, in the model that the first waves are found with
# A band counts for this many snapshots, or samples if that is more. A higher count would trust the
# model's errors too.
_SNAPSHOTS, _SAMPLES = 4, 48
# Noise added to both the data and the model, of a band's power, and the fall in nats that a step
# must still promise. The first is blurred with much noise: clean sound makes a valley so narrow
# that the fit would stick where it entered.
_STAGES = (3e-2, 1e-2), (1e-3, 1e-4)
_DRAWS, _STEPS, _MOST_ROUNDS = 32, 30, 40  # for a round's Fisher information; its steps of L-BFGS


def learn_corrections(
    csm: np.ndarray,
    mics: Microphones,
    k: np.ndarray,
    *,
    patterns: bool,
    progress: Callable[[float], None] | None = None,
) -> tuple[Curve, Microphones]:
    """The likeliest gains, over k, given `csm` (F, N, N) at unit power.

    Also `mics` before those gains, with new degrees 0 and 1 if `patterns`. Needs float64.
    """
    capsules = posterior.capsules_of(reaching(mics, float(k[-1]), exactly=True), patterns)
    snapshots = np.full(len(k), max(_SNAPSHOTS, _SAMPLES / len(mics)), float)
    bands = Bands(k, snapshots, capsules.coherence(k), posterior.gain_curves(k, k[0], k[-1]))
    found = posterior.faultless(capsules)
    for stage, (floor, tolerance) in enumerate(_STAGES):
        # Waves that were found with a faulty array may stand for its faults, so each stage has new.
        field = _strongest_waves(csm, found, bands, capsules)
        problem = _Problem(*posterior.in_field(found, *field), bands, capsules)
        show = part_of(progress, stage, len(_STAGES))
        found = _minimum(problem, csm + floor * np.eye(len(mics)), floor, tolerance, show)
    entries = np.linspace(k[0] ** 0.5, k[-1] ** 0.5, _ENTRIES) ** 2
    logs = posterior.log_gains(found, posterior.gain_curves(entries, k[0], k[-1]))
    # What all channels share belongs to the sound.
    gains = Curve(entries, np.exp(logs - logs.mean(axis=1, keepdims=True)))
    return gains, capsules.reshaped(found.patterns)[0] if patterns else mics


def _strongest_waves(
    csm: np.ndarray, found: Unknowns, bands: Bands, capsules: Capsules
) -> tuple[np.ndarray, np.ndarray]:
    """A start: directions (Q, d), each the one that raises the likelihood most, in turn.

    Also the powers (F, 2 + Q) of the noise, the diffuse field and those waves, as the array that
    was `found` hears them.
    """
    (mics, mix), k = capsules.reshaped(found.patterns), bands.k
    gains = np.exp(posterior.log_gains(found, bands.curves))
    csm = csm / gains[..., None] / gains[:, None].conj()
    coherence = posterior.mixed(bands.coherence, mix)
    candidates, chosen = spread(_CANDIDATES, mics.dim), np.zeros(_WAVES, int)
    heard, powers = np.asarray(response(mics, k, candidates)), np.zeros((len(k), 2 + _WAVES))
    powers[:, NOISE], powers[:, DIFFUSE] = _FIRST_NOISE, 1 / mean_power(coherence)
    for slot in range(_WAVES):
        white = whitened(csm, CovarianceModel(heard[..., chosen], coherence, powers))
        (seen, expected), level = white.along(heard), mean_power(white.csm)
        ratio = np.maximum(seen / expected / level[:, None], 1 + _FIRST_NOISE)
        chosen[slot] = best = np.argmax(np.sum(ratio - np.log(ratio), axis=0))
        powers[:, SOURCES][:, slot] = (ratio[:, best] - 1) / expected[:, best]
    return candidates[chosen], powers * level[:, None]


class _Problem:
    """The posterior of one flat vector: the `Unknowns`, then each band's own powers."""

    def __init__(self, start: Unknowns, own: np.ndarray, bands: Bands, capsules: Capsules) -> None:
        self._shapes, self._given = [x.shape for x in start], jax.device_put((bands, capsules))
        self._ends = np.cumsum([each.size for each in start])
        self.start = np.concatenate([*map(np.ravel, start), own.ravel()])
        shared, powers = np.split(np.arange(len(self.start)), self._ends[-1:])
        # Where the unknowns that reach each band lie in the vector.
        self._places = np.hstack([np.tile(shared, (len(own), 1)), powers.reshape(own.shape)])
        self._has_prior = np.ones(len(self.start))
        self._has_prior[np.r_[shared[-start.directions.size :], powers[:: own.shape[1]]]] = 0
        self._snapshots = bands.snapshots

    def unpacked(self, x: np.ndarray) -> tuple[Unknowns, np.ndarray]:
        *parts, powers = np.split(x, self._ends)
        shared = Unknowns(*map(np.reshape, parts, self._shapes))
        return shared, powers.reshape(len(self._places), -1)

    def _by_band(self, x: np.ndarray, csm: np.ndarray, floor: float) -> tuple[Any, np.ndarray]:
        losses, gradients = posterior.band_losses(*self.unpacked(x), csm, floor, *self._given)
        rows = [np.reshape(np.asarray(each), (len(csm), -1)) for each in jax.tree.leaves(gradients)]
        return np.asarray(losses), np.hstack(rows)

    def at(self, x: np.ndarray, csm: np.ndarray, floor: float) -> tuple[float, np.ndarray]:
        """-log p in nats, and its gradient."""
        losses, rows = self._by_band(x, csm, floor)
        gradient, pull = np.bincount(self._places.ravel(), rows.ravel()), self._has_prior * x
        return losses.sum() + x @ pull / 2, gradient + pull

    def information(self, x: np.ndarray, csm: np.ndarray, floor: float) -> np.ndarray:
        """Fisher's, plus the prior's: the covariance of the gradient over snapshots like these."""
        rng, roots, total = np.random.default_rng(0), np.linalg.cholesky(csm), np.eye(len(x))
        draws = max(_DRAWS, 2 * csm.shape[1])
        snapshots = roots @ (rng.normal(size=(draws, *csm.shape[:2], 1, 2)) @ [1, 1j]) / 2**0.5
        rows = np.stack([self._by_band(x, s @ s.conj().mT, floor)[1] for s in snapshots], axis=-1)
        for places, band, weight in zip(self._places, rows, self._snapshots, strict=True):
            total[np.ix_(places, places)] += np.cov(band) / weight
        return total


def _minimum(
    problem: _Problem,
    csm: np.ndarray,
    floor: float,
    tolerance: float,
    show: Callable[[float], None],
) -> Unknowns:
    """Rounds of L-BFGS, each in coordinates in which the Fisher information is the identity.

    The unknowns differ in steepness a millionfold, so `fit` would need many thousands of steps.
    """
    from scipy.linalg import cholesky, lapack

    x, z = problem.start, np.zeros_like(problem.start)
    (loss, gradient), empty = problem.at(x, csm, floor), _empty_memory(z)
    for turn in range(_MOST_ROUNDS):
        basis = lapack.dtrtri(cholesky(problem.information(x, csm, floor)))[0]
        state, slope = empty, gradient @ basis
        for count in range(_STEPS):
            step, state = _quasi_newton(slope, state, z)
            step = np.asarray(step)
            if not np.isfinite(loss + slope @ step):
                raise ValueError(
                    "Self-calibration found no model that fits this recording. Check that the "
                    "array is the one that recorded it, or calibrate from measurements."
                )
            if count and -slope @ step / 2 < tolerance:
                show(1.0)
                return problem.unpacked(x)[0]
            moved = basis @ step
            while not (trial := problem.at(x + moved, csm, floor))[0] <= loss:
                step, moved = step / 3, moved / 3
            # L-BFGS can only remember a step along which the loss curves upward.
            state = state if moved @ (trial[1] - gradient) > 0 else empty
            x, z, (loss, gradient), slope = x + moved, z + step, trial, trial[1] @ basis
        show(1 - 1 / math.sqrt(turn + 2))
    warn("Self-calibration stopped before it settled; the result is rough.")
    return problem.unpacked(x)[0]


def _lbfgs() -> Any:
    import optax

    return optax.lbfgs(1.0, memory_size=_STEPS, linesearch=None)


@compiled()
def _empty_memory(z: Any) -> Any:
    return _lbfgs().init(z)


@compiled()
def _quasi_newton(gradient: Any, state: Any, z: Any) -> tuple[Any, Any]:
    return _lbfgs().update(gradient, state, z)
