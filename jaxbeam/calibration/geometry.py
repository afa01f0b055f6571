"""Where the microphones really stand, and which way they face."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.directivity import Directivity
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.learn.fit import fit
from jaxbeam.special.rotation import rotate
from jaxbeam.special.sphere import normalised

# Units of the parameters, which make their effects alike.
_SHIFT = 0.005  # metres
_TURN = 0.2  # radians
# In rad/m. The bass goes first, where an error of centimetres is still within half a wave.
_STAGES = (35.0, 150.0)
_FREQUENCIES = 12
_DIRECTIONS = 120


def check_movable(mics: Microphones) -> None:
    """Refuse an array whose responses do not follow from its geometry."""
    if isinstance(mics.directivity, Directivity) and not isinstance(mics.directivity, RigidSphere):
        raise ValueError(
            "The geometry of a measured or calibrated array cannot be adjusted; start from its "
            "positions and patterns, or leave out geometry (--geometry)."
        )


def _rotations(turns: Array) -> Array:
    """Cayley's rotations (N, d, d) from the skew part of `turns`."""
    skew, eye = _TURN / 2 * (turns - turns.mT), jnp.eye(turns.shape[-1])
    return jnp.linalg.solve(eye - skew, eye + skew)


@jax.jit
def _moved(errors: dict[str, Array], mics: Microphones) -> Microphones:
    positions, directivity = mics.positions + _SHIFT * errors["shifts"], mics.directivity
    if isinstance(directivity, RigidSphere):
        centre = directivity.centre
        positions = centre + directivity.radius * normalised(positions - centre)
    elif directivity is not None:
        directivity = jax.vmap(rotate)(directivity, _rotations(errors["turns"]))
    return mics._replace(positions=positions, directivity=directivity)


def _loss(
    errors: dict[str, Array],
    mics: Microphones,
    k: Array,
    directions: Array,
    measured: Array,
    counts: Array,
    used: Array,
    relative: Array,
) -> Array:
    """The log misfit, with the best gain for each microphone and, if `relative`, each direction."""

    def scaled(model: Array, axis: int) -> Array:
        power = jnp.sum(squared_magnitude(model), axis, keepdims=True)
        return model * jnp.sum(model.conj() * measured, axis, keepdims=True) / floored(power)

    model, measured = response(_moved(errors, mics), k, directions) * used, measured * used
    if isinstance(mics.directivity, RigidSphere):
        # A sphere that stood off-centre must not be explained by sliding its microphones.
        model *= jnp.exp(-1j * k[:, None, None] * _SHIFT * matmul(directions, errors["offset"]))
    model = scaled(model, 2)
    for _ in range(2):
        model = scaled(jnp.where(relative, scaled(model, 1), model), 2)
    error, power = (jnp.sum(squared_magnitude(x), (1, 2)) for x in (measured - model, measured))
    # What the measurements cannot show, such as a cardioid's roll, stays nominal.
    pull = sum(jnp.sum(each**2) for each in errors.values()) / (20 * len(mics) * used.sum())
    return jnp.sum(counts * jnp.log(error / floored(power) + 1e-6)) + pull


def adjust_geometry(
    measured: np.ndarray,
    mics: Microphones,
    directions: np.ndarray,
    k: np.ndarray,
    tuning: np.ndarray,
    relative: bool,
) -> tuple[Microphones, np.ndarray]:
    """`mics` moved and turned to fit responses (K, N, Q) at the directions that `tuning` marks.

    Also the angle (N,) by which each was turned, in degrees.
    """
    count, dim = mics.positions.shape
    usable = np.clip(np.searchsorted(k, _STAGES[-1]), min(len(k), 3), None)
    picks = np.unique(((np.arange(_FREQUENCIES) + 0.5) * usable / _FREQUENCIES).astype(int))
    some = np.random.default_rng(0).permutation(len(directions))[:_DIRECTIONS]
    data = reaching(mics, k[picks[-1]], exactly=True), k[picks], directions[some]
    errors: Any = {
        "shifts": np.zeros((count, dim)),
        "turns": np.zeros((count, dim, dim)),
        "offset": np.zeros(dim),
    }
    for limit in (_STAGES[0], np.inf):
        counts = 1.0 * (k[picks] <= max(limit, k[picks[0]]))
        args = *data, measured[picks][..., some], counts, 1.0 * tuning[some], np.array(relative)
        errors = fit(Partial(_loss), errors, args=args, steps=60).params
    moved = jax.tree.map(np.asarray, _moved(errors, mics))
    turns = np.asarray(errors["turns"])
    half = np.linalg.norm(_TURN / 2 * (turns - turns.mT), 2, axis=(1, 2))
    directivity = (
        mics.directivity if isinstance(mics.directivity, RigidSphere) else moved.directivity
    )
    return Microphones(moved.positions, directivity), np.degrees(2 * np.arctan(half))
