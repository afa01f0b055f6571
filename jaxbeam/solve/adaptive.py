"""The minimum-norm estimator with a field prior: a weight S(θ, k) in the kernel's integral."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import matmul, namespace, non_negative
from jaxbeam.field.curve import Curve
from jaxbeam.field.directivity import AtWavenumber
from jaxbeam.field.hobson import prepare_kernel
from jaxbeam.field.microphones import Microphones, PlaneWaves, PointSources, Target
from jaxbeam.solve.estimators import DEFAULT_REG, MinimumNorm
from jaxbeam.special.sphere import normalised, sphere_area

SECTOR = math.radians(15)  # from the look direction to where a sector's gain is one half


class Adaptive(MinimumNorm):
    r"""`MinimumNorm` for a field of plane waves and a diffuse rest. `adapt` learns one from audio.

    $$K_S(a, b) = d(k)\, K(a, b) + |S| \sum_q p_q(k)\, v_a(\theta_q) v_b(\theta_q)^H$$

    Args:
        directions: The waves' $\theta$, (Q, d).
        powers: A `Curve` of their shares $p$ (K, Q) of an omni's signal power.
        diffuse: A `Curve` of the diffuse share $d$ (K,).
        reg: The noise on the same scale: a number, one for each k, or a `Curve`.

    Attributes:
        level: From `adapt`, a `Curve` of that signal power (K,) itself; else None.
    """

    directions: Any
    powers: Curve
    diffuse: Curve
    level: Curve | None

    def __init__(
        self,
        directions: Float[ArrayLike, "Q d"],
        powers: Curve,
        diffuse: Curve,
        reg: ArrayLike | Curve = DEFAULT_REG,
    ) -> None:
        super().__init__(reg)
        directions = normalised(PlaneWaves(directions).directions)
        count = len(directions)
        for name, curve, shape in (("powers", powers, (count,)), ("diffuse", diffuse, ())):
            if not isinstance(curve, Curve) or curve.values.shape[1:] != shape:
                raise ValueError(
                    f"For {count} directions, {name} must be Curve(k, values) with values of shape "
                    f"{shape} at each k."
                )
            non_negative(curve.values, name)
        self._set(directions=directions, powers=powers, diffuse=diffuse, level=None)

    def around(self, mics: Microphones, point: Any) -> Self:
        """The prior without the waves that a source at `point` (d,) has left in it.

        It was learned as plane waves, over the angle that the array fills as seen from there. A
        beam that reckoned with them would cancel its own source if its focus were slightly off.
        """
        centre = jnp.mean(mics.positions, axis=0)
        reach = jnp.sum((mics.positions - centre) ** 2, -1).max() / jnp.sum((point - centre) ** 2)
        width = SECTOR + jnp.arcsin(jnp.sqrt(jnp.clip(reach, 1e-12, 0.99)))
        apart = self._audible(normalised(point - centre) - self.directions)
        kept = 1 - sector_gain(jnp.sum(apart**2, axis=-1), width)
        return self._replace(powers=self.powers._replace(values=self.powers.values * kept))

    def kernel(self, a: Microphones, b: Target, k_max: Array, concentric: bool) -> AtWavenumber:
        if a.dim != self.directions.shape[1]:
            raise ValueError(
                f"The prior is in {self.directions.shape[1]}-D but the microphones are in "
                f"{a.dim}-D; learn it from these microphones."
            )
        waves, area = PlaneWaves(self.directions), sphere_area(a.dim)
        plain, left = prepare_kernel(a, b, k_max, concentric), prepare_kernel(a, waves, k_max)
        if isinstance(b, PointSources):
            return plain  # the weights are then R⁻¹v
        if isinstance(b, PlaneWaves):
            right = self._sectors(b)
        else:
            right = left if b is a else prepare_kernel(b, waves, k_max)

        def directional(k: Array) -> Array:
            return matmul(left(k) * (area * self.powers(k)), right(k).conj().T)

        if isinstance(b, Sectors):
            return lambda k: jnp.where(b.is_wide > 0, directional(k), plain(k))
        # A single wave has no finite density, so it is spread over a sector.
        spread = _sector_area(a.dim) if isinstance(b, PlaneWaves) else 1
        return lambda k: self.diffuse(k) * plain(k) + directional(k) / spread

    def _sectors(self, looks: PlaneWaves) -> AtWavenumber:
        """k -> the response (B, Q) to the prior's waves of a microphone for each look's sector."""
        apart = normalised(looks.directions)[:, None] - self.directions
        # What the array cannot tell from the sector belongs to it, or a beam would cancel both.
        if isinstance(looks, Sectors):
            apart = self._audible(apart)
        gains = sector_gain(jnp.sum(apart**2, axis=-1))
        paths = matmul(looks.positions, self.directions.T)
        return lambda k: gains * jnp.exp(-1j * k * paths)

    def _audible(self, apart: Array) -> Array:
        """As much of the differences `apart` (..., d) of directions as the array tells apart."""
        return apart


class Sectors(PlaneWaves):
    """Each look twice, as a target for `Adaptive`, so that one solve gives both parts of a beam.

    The first half has the weights R⁻¹v, with R the prior's covariance. The second half estimates
    the sum of the prior's waves that arrive from the sector around each look.
    """

    is_wide: Any

    def __init__(self, looks: PlaneWaves) -> None:
        twice = looks[np.tile(np.arange(len(looks)), 2)]
        is_wide = np.repeat([0, 1], len(looks)).astype(twice.directions.dtype)
        self._set(directions=twice.directions, positions=twice.positions, is_wide=is_wide)

    def __getitem__(self, index: Any) -> Self:
        return super().__getitem__(index)._replace(is_wide=self.is_wide[index].reshape(-1))


def sector_gain(squared_chord: Any, width: Any = SECTOR) -> Any:
    """Flat over half of `width`, and gone at one and a half."""
    xp = namespace(squared_chord)
    return xp.exp2(-((squared_chord / (2 * xp.sin(width / 2)) ** 2) ** 3))


def _sector_area(dim: int) -> float:
    """The integral of a sector's gain over all directions."""
    angle = np.linspace(0, 3 * SECTOR, 200)
    rings = sector_gain(2 - 2 * np.cos(angle)) * np.sin(angle) ** (dim - 2)
    return sphere_area(dim - 1) * float(np.trapezoid(rings, angle))
