"""Learning the microphones from sound that nobody measured, by marginal likelihood.

The channels' covariance is modelled as G (Σ_m p_m v(u_m) v(u_m)ᴴ + d K / |S|) Gᴴ + noise: a few
waves and a diffuse field, heard through gains G. The field is learned along with the microphones,
because a loud source in front would otherwise pass for a high gain of the capsules facing it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbeam.field.curve import Curve
from jaxbeam.field.kernel import kernel_matrix, response
from jaxbeam.field.microphones import Microphones, directivity_of, reaching
from jaxbeam.learn.fit import fit, part_of
from jaxbeam.learn.objectives import gaussian_loss
from jaxbeam.learn.powers import along, modelled, whiten
from jaxbeam.learn.search import spread
from jaxbeam.special.sphere import sphere_area

_WAVES, _CANDIDATES = 20, 1000
_KNOTS, _ENTRIES = 4, 32  # of the gains over frequency: those that are free, and those tabulated
_STEPS = 250
# Noise added to both the data and the model, of a band's power. The first stage is blurred with
# much of it: clean sound makes a valley so narrow that the fit would stick where it entered.
_FLOORS = (3e-2, 1e-3)
# A band counts for this many snapshots, or samples if that is more. A higher count would trust the
# model's errors too.
_SNAPSHOTS, _SAMPLES = 4, 48
# Standard deviations of the priors, which settle whatever the sound leaves open.
_GAIN, _PHASE, _BEND = 0.35, 0.3, 0.1  # nepers and radians: on average, and from knot to knot
_DELAY = 0.005  # metres of path
_PATTERN, _SHAPE = 0.2, 0.02  # of unit coefficients: all of degrees 0 and 1, and the omni part
_NOISE, _POWER = 0.5, 1.5  # nepers: from channel to channel, and a wave's from band to band
# The likelihood is far steeper in the microphones and directions than in the log powers.
_UNIT = 0.1


class _Data(NamedTuple):
    covariance: Any  # (F, N, N), with a mean diagonal of 1
    weights: Any  # (F,) 1 for a band that counts, and else 0
    k: Any
    knots: Any
    mics: Microphones
    sensitivity: Any  # (F,) the nominal array's mean power in a diffuse field
    diffuse: Any  # (F, N, N) its covariance there over that, or None if the patterns are free


def learn_corrections(
    covariance: np.ndarray,
    mics: Microphones,
    k: np.ndarray,
    used: np.ndarray,
    *,
    patterns: bool,
    progress: Callable[[float], None] | None = None,
) -> tuple[Curve, Microphones]:
    """The likeliest gains, over k, given the covariances (F, N, N) that are `used` (F,).

    Also `mics` before those gains, with new degrees 0 and 1 if `patterns`. Needs float64.
    """
    nominal = reaching(mics, float(k[-1]), exactly=True)
    diffuse = np.asarray(kernel_matrix(nominal, nominal, k)) / sphere_area(mics.dim)
    sensitivity = np.einsum("fnn->f", diffuse).real / len(mics)
    knots = np.linspace(k[used][0] ** 0.5, k[used][-1] ** 0.5, _KNOTS) ** 2
    diffuse = diffuse / sensitivity[:, None, None]
    data = _Data(covariance, 1.0 * used, k, knots, nominal, sensitivity, diffuse)
    directions, powers = _strongest_waves(data)
    found = {
        "gains": np.zeros((_KNOTS, len(mics)), complex),
        "delays": np.zeros(len(mics)),
        "patterns": np.zeros((len(mics), mics.dim + 1)) if patterns else None,
        "noise": np.zeros(len(mics)),
        "directions": directions / _UNIT,
        "powers": np.log(powers),
    }
    data = data._replace(diffuse=None) if patterns else data
    for stage, floor in enumerate(_FLOORS):
        show = part_of(progress, stage, len(_FLOORS))
        found = fit(
            Partial(_loss), found, args=(data, np.array(floor)), steps=_STEPS, progress=show
        ).params
    entries = np.linspace(knots[0] ** 0.5, knots[-1] ** 0.5, _ENTRIES) ** 2
    gains = Curve(entries, np.asarray(_gains(found, knots, entries)))
    return gains, jax.device_get(_with_patterns(mics, found["patterns"]))


@jax.jit
def _gains(params: dict[str, Any], knots: Array, k: Array) -> Array:
    """A smooth curve times a delay, (F, N). What all channels share belongs to the sound."""
    logs = Curve(knots, params["gains"])(k) + 1j * k[:, None] / knots[-1] * params["delays"]
    return jnp.exp(_UNIT * (logs - logs.mean(axis=1, keepdims=True)))


def _with_patterns(mics: Microphones, changes: Array | None) -> Microphones:
    """Each pattern keeps its power in a diffuse field, which leaves its level to the gain."""
    if changes is None:
        return mics
    nominal = directivity_of(mics).coefficients  # type: ignore[attr-defined]
    width = max(nominal.shape[1], changes.shape[1])
    nominal, changes = (jnp.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in (nominal, changes))
    size = jnp.linalg.norm(nominal, axis=1, keepdims=True)
    changed = nominal / size + _UNIT * changes
    changed *= size / jnp.linalg.norm(changed, axis=1, keepdims=True)
    return mics._replace(directivity=changed)


def _omni_part(mics: Microphones) -> Array:
    coefficients = directivity_of(mics).coefficients  # type: ignore[attr-defined]
    return coefficients[:, 0].real / jnp.linalg.norm(coefficients, axis=1)


def _loss(params: dict[str, Any], data: _Data, floor: Array) -> Array:
    """-log of the likelihood times the priors, for one snapshot of each band."""
    mics, diffuse = _with_patterns(data.mics, params["patterns"]), data.diffuse
    scale = 1 / data.sensitivity[:, None, None]
    if diffuse is None:
        diffuse = kernel_matrix(mics, mics, data.k) * scale / sphere_area(mics.dim)
    gains, powers = _gains(params, data.knots, data.k), jnp.exp(params["powers"])
    waves = response(mics, data.k, params["directions"])
    diffuse = gains[:, :, None] * diffuse * gains[:, None].conj()
    model = modelled(diffuse, gains[:, :, None] * waves * scale**0.5, powers)
    eye = jnp.eye(len(mics))
    model += (powers[:, :1] * jnp.expm1(_UNIT * params["noise"]))[..., None] * eye
    model += floor * jnp.einsum("fnn->f", model).real[:, None, None] / len(mics) * eye
    misfit = jnp.sum(data.weights * jax.vmap(gaussian_loss)(data.covariance + floor * eye, model))

    mean, bends = _UNIT * params["gains"].mean(axis=0), _UNIT * jnp.diff(params["gains"], axis=0)
    shares = params["powers"] - params["powers"].mean(axis=1, keepdims=True)
    departures = [
        *(mean.real / _GAIN, mean.imag / _PHASE, bends.real / _BEND, bends.imag / _BEND),
        _UNIT * params["delays"] / data.knots[-1] / _DELAY,
        _UNIT * params["noise"] / _NOISE,
        (shares - shares.mean(axis=0)) / _POWER,
    ]
    if params["patterns"] is not None:
        now, was = (_omni_part(each) for each in (mics, data.mics))
        departures += [_UNIT * params["patterns"] / _PATTERN, (now - was) / _SHAPE]
    snapshots = max(_SNAPSHOTS, _SAMPLES / len(mics))
    return misfit + sum(jnp.sum(each**2) for each in departures) / (2 * snapshots)


def _strongest_waves(data: _Data) -> tuple[np.ndarray, np.ndarray]:
    """A start: directions (M, d), each the one that raises the likelihood most, in turn.

    Also the powers (F, 2 + M) of the noise, the diffuse field and those waves.
    """
    candidates = spread(_CANDIDATES, data.mics.dim)
    waves = np.asarray(response(data.mics, data.k, candidates))
    waves = waves / np.sqrt(data.sensitivity)[:, None, None]
    chosen: list[int] = []
    powers = np.tile([0.1, 1], (len(waves), 1))
    for _ in range(_WAVES):
        state = whiten(data.covariance, modelled(data.diffuse, waves[..., chosen], powers))
        level = np.einsum("fnn->f", state.covariance).real[:, None] / len(data.mics)
        found, expected = along(state, waves)
        ratio = np.maximum(found / expected / (level + 1e-12), 1.1)
        chosen.append(best := int(np.argmax(data.weights @ (ratio - np.log(ratio)))))
        powers = np.column_stack([powers, (ratio[:, best] - 1) / expected[:, best]])
    return candidates[chosen], powers
