"""What `adapt` returns: a field prior that also knows the real array, and how to aim beams."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import matmul, namespace
from jaxbeam.field.curve import Curve
from jaxbeam.solve.adaptive import Adaptive
from jaxbeam.solve.estimators import DEFAULT_REG


class LearnedPrior(Adaptive):
    """An `Adaptive` from a recording. What it adds is no part of the released interface.

    Beams expect more diffuse sound than was found, for two reasons. On a real array much of the
    noise is error in the model, which is smooth across the microphones as diffuse sound is; a beam
    that splits close sources would amplify it. And a room's echoes are copies of their source, so a
    beam that nulls them cancels it too.
    """

    gains: Any  # (N,) of the channels, which the weights undo; 0 for one to ignore; or None
    resolved: Any  # (d, d) projects onto the axes along which the array tells the sides apart
    sensitivity: Any  # the microphones' mean power in a unit diffuse field
    wary: Curve  # the diffuse share for beams, given the model's error
    echoes: Any  # the least such share at any k, given the echoes; in a room it is well above 1

    def __init__(
        self,
        directions: np.ndarray,
        powers: Curve,
        diffuse: Curve,
        reg: Curve,
        *,
        level: Curve,
        gains: np.ndarray | None,
        resolved: np.ndarray,
        sensitivity: float,
        wary: Curve,
        echoes: float,
    ) -> None:
        super().__init__(directions, powers, diffuse, reg)
        self._set(level=level, gains=gains, resolved=resolved, wary=wary)
        self._set(sensitivity=np.array(sensitivity), echoes=np.array(echoes))

    def for_beams(self) -> Self:
        """The prior that beams reckon with. In a room it is near the fixed estimator's."""
        xp = namespace(self)
        # Weaker waves stand for a share above 1, so that a given `reg` keeps its meaning.
        share, scale = xp.minimum(self.echoes, 1), 1 / xp.maximum(self.echoes, 1)

        def changed(curve: Curve, scale: Any, least: Any) -> Curve:
            return curve._replace(values=xp.maximum(scale * curve.values, least))

        least_noise = DEFAULT_REG / 2 * share * self.sensitivity
        return self._replace(
            powers=changed(self.powers, scale, 0),
            diffuse=changed(self.wary, 1, share),
            reg=changed(self.reg, scale, least_noise) if isinstance(self.reg, Curve) else self.reg,
        )

    def as_heard(self, responses: Array) -> Array:
        if self.gains is None:
            return responses
        if len(self.gains) != responses.shape[-2]:
            raise ValueError(
                f"The prior holds the gains of {len(self.gains)} microphones, but there are "
                f"{responses.shape[-2]}; learn it from these microphones."
            )
        return responses * self.gains.astype(responses.real.dtype)[:, None]

    def solve(self, matrix: Array, right: Array, reg: Array, dim: int, adjoint: bool) -> Array:
        if self.gains is None:
            return super().solve(matrix, right, reg, dim, adjoint)
        gains = self.as_heard(jnp.ones_like(right[:, :1].real))
        live = gains > 0
        undo = live / jnp.where(live, gains, 1)
        before, after = (live, undo) if adjoint else (undo, live)
        return after * super().solve(matrix * live * live.T, before * right, reg, dim, adjoint)

    def _audible(self, apart: Array) -> Array:
        return matmul(apart, self.resolved)
