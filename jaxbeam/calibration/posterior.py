"""The covariance model of a faulty array in an unknown field, as a loss to differentiate.

The field is learned along with the microphones, because a loud source in front would otherwise
pass for a high gain of the capsules facing it. Every unknown but the directions and the bands'
levels has a prior, which settles whatever the sound leaves open, and is counted in its standard
deviations.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import namespace, product, squared_magnitude
from jaxbeam.core.compiling import compiled
from jaxbeam.field.hobson import prepare_kernel
from jaxbeam.field.microphones import Microphones, PlaneWaves, directivity_of
from jaxbeam.learn.manifold import diffuse_coherence
from jaxbeam.model.covariance import CovarianceModel
from jaxbeam.model.fitting import likelihood

# The priors' widths: what real capsules show, narrowed on the trials of
# experiments/self_calibration.py and on a ReSpeaker.
_GAIN, _PHASE, _BEND = 0.6, 0.3, 0.1  # nepers and radians: on average, and from knot to knot
_DELAY = 0.0075  # metres of path
_PATTERN, _SHAPE = 0.2, 0.02  # of unit coefficients: all of degrees 0 and 1, and the omni part
_NOISE, _POWER, _SHARE = 0.5, 2.2, 5.0  # nepers: over channels; a wave's over bands, and its mean
_KNOTS = 4  # of the gains over frequency


class Unknowns(NamedTuple):
    """What all bands share, for N channels and Q waves."""

    levels: Any  # (knots, N): the mean, and the steps from knot to knot
    phases: Any  # (knots + 1, N): likewise, and a delay
    patterns: Any  # (N, J), added to degrees 0 and 1; J may be 0
    noise: Any  # (N,)
    shares: Any  # (2 + Q,) of the power
    directions: Any  # (Q, d)


class Capsules(NamedTuple):
    """Each capsule as a mix of parts at its place: the nominal one, then J changes to it."""

    mics: Microphones
    parts: Any  # (N, 1 + J, H) their coefficients; None if patterns are not learned

    def reshaped(self, patterns: Any) -> tuple[Microphones, Any]:
        """The array, and the mixes (N, 1 + J). Each keeps its power, which the gain is for."""
        xp = namespace(patterns)
        mix = xp.concatenate([xp.ones((len(patterns), 1)), patterns], axis=1)
        if self.parts is None:
            return self.mics, mix
        changed = xp.sum(mix[..., None] * self.parts, axis=1)
        before, after = (squared_magnitude(x).sum(axis=1) for x in (self.parts[:, 0], changed))
        scale = xp.sqrt(before / after)[:, None]
        return self.mics._replace(directivity=scale * changed), scale * mix

    def misshapen(self, patterns: Any) -> Any:
        """In nats, the prior's cost of the changes in the omni parts. A mere turn has none."""
        if self.parts is None:
            return 0
        changes = self.reshaped(patterns)[0].directivity - self.parts[:, 0]
        shares = squared_magnitude(changes[:, 0]) / squared_magnitude(self.parts[:, 0]).sum(axis=1)
        return shares.sum() / _SHAPE**2 / 2

    def coherence(self, k: np.ndarray) -> np.ndarray:
        """(F, N, 1 + J, N, 1 + J), between all the parts."""
        every, shape = self.mics, (len(self.mics), 1)
        if self.parts is not None:
            shape = self.parts.shape[:2]
            every = Microphones(np.repeat(every.positions, shape[1], 0), np.vstack(self.parts))
        return diffuse_coherence(every, k).reshape(len(k), *shape, *shape)


def capsules_of(mics: Microphones, patterns: bool) -> Capsules:
    """With `patterns`, the changes are one standard deviation each."""
    if not patterns:
        return Capsules(mics, None)
    free, given = mics.dim + 1, np.asarray(directivity_of(mics).coefficients)  # type: ignore[attr-defined]
    given = np.pad(given, ((0, 0), (0, max(free - given.shape[1], 0))))
    size = np.linalg.norm(given, axis=1)[:, None, None]
    changes = _PATTERN * size * np.eye(free, given.shape[1])
    return Capsules(mics, np.concatenate([given[:, None], changes], axis=1))


def gain_curves(k: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """(F, 2 knots + 1): what each of the levels and the phases adds to a log gain at `k`."""
    knots = np.linspace(lowest**0.5, highest**0.5, _KNOTS) ** 2
    steps = np.tri(_KNOTS)[:, 1:].T
    bends = [_BEND * np.interp(k, knots, step - step.mean()) for step in steps]
    levels, phases = np.array([_GAIN + 0 * k, *bends]), [_PHASE + 0 * k, *bends, _DELAY * k]
    return np.vstack([levels, 1j * np.array(phases)]).T


def log_gains(unknowns: Unknowns, curves: Any) -> Any:
    """(..., N), for `curves` (..., 2 knots + 1)."""
    return product(curves, namespace(unknowns).concatenate([unknowns.levels, unknowns.phases]))


def faultless(capsules: Capsules) -> Unknowns:
    """The nominal array, as yet in no field."""
    count, changes = len(capsules.mics), 0 if capsules.parts is None else capsules.mics.dim + 1
    levels, phases = np.zeros((_KNOTS, count)), np.zeros((_KNOTS + 1, count))
    return Unknowns(levels, phases, np.zeros((count, changes)), np.zeros(count), None, None)


def in_field(
    unknowns: Unknowns, directions: np.ndarray, powers: np.ndarray
) -> tuple[Unknowns, np.ndarray]:
    """The same array among waves from `directions` (Q, d); and the bands' own unknowns.

    The `powers` (F, 2 + Q) are those of the covariance model.
    """
    levels = np.log(powers).mean(axis=1, keepdims=True)
    shares = np.mean(np.log(powers) - levels, axis=0)
    own = np.hstack([levels / _SHARE, (np.log(powers) - levels - shares) / _POWER])
    return unknowns._replace(shares=shares / _SHARE, directions=directions), own


def mixed(coherence: Any, mix: Any) -> Any:
    """K (..., N, N) of the capsules that `mix` their parts, from `Capsules.coherence`."""
    return (mix[..., None] * (coherence * mix).sum(axis=-1)).sum(axis=-2)


class Bands(NamedTuple):
    """What is given at F wavenumbers."""

    k: Any  # (F,)
    snapshots: Any  # (F,) that each band counts for
    coherence: Any  # (F, N, 1 + J, N, 1 + J), from `Capsules.coherence`
    curves: Any  # (F, 2 knots + 1), from `gain_curves`


@compiled()
def band_losses(
    unknowns: Unknowns, powers: Array, csm: Array, floor: float, bands: Bands, capsules: Capsules
) -> tuple[Array, tuple[Unknowns, Array]]:
    """The negative log likelihood (F,), and each band's own gradient of it.

    `powers` (F, 3 + Q) are each band's own unknowns: its level, and each share's departure. Noise
    of the power `floor` is added to the model.
    """

    def loss(unknowns: Unknowns, powers: Array, csm: Array, band: Bands) -> Array:
        mics, mix = capsules.reshaped(unknowns.patterns)
        heard = prepare_kernel(mics, PlaneWaves(unknowns.directions), bands.k.max())(band.k)
        logs = _SHARE * (unknowns.shares + powers[0]) + _POWER * powers[1:]
        model = CovarianceModel(
            heard[None],
            mixed(band.coherence, mix)[None],
            jnp.exp(logs)[None],
            jnp.exp(log_gains(unknowns, band.curves))[None],
            jnp.exp(_NOISE * unknowns.noise),
        )
        nats = likelihood(csm, model.matrices()[0] + floor * jnp.eye(len(csm)))
        return band.snapshots * nats + capsules.misshapen(unknowns.patterns) / len(bands.k)

    return jax.vmap(jax.value_and_grad(loss, (0, 1)), (None, 0, 0, 0))(unknowns, powers, csm, bands)
