"""Weighted prediction error (WPE; Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang).

Late reverberation is what earlier frames predict of the present one. What is left, z, is Gaussian
with one power λ for all channels that changes from frame to frame, so the best predictor is the
least-squares one with weights 1 / λ.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.model.stacking import STACK_LOADING, Stack, factored

_QUIETEST = 2e-4  # λ, over its mean; set on room7's other directions


def wpe_step(
    stack: Stack, powers: Array, earlier: Any = 0, loading: float = STACK_LOADING
) -> tuple[Array, Array]:
    """What is left, z (F, M, T), given its `powers` λ (F, 1, T); and the `Stack.sums` for them.

    Those include the `earlier` sums, of other frames.
    """
    sums = earlier + stack.sums(powers)
    roots, corner = factored(sums[:, 0], stack.present.shape[1], loading)
    return stack.filtered(matmul(corner.conj(), roots.mT)), sums


def wpe_loss(stack: Stack, dry: Array) -> Array:
    """The mean of log λ (F,): but for constants, the negative log likelihood of one channel."""
    return stack.mean(jnp.log(wpe_powers(stack, dry)))[:, 0, 0]


def wpe_powers(stack: Stack, dry: Array, quietest: float = _QUIETEST) -> Array:
    """λ (F, 1, T) for the last z, which is at first `stack.present`."""
    power, heard = (squared_magnitude(x).mean(axis=1, keepdims=True) for x in (dry, stack.present))
    return floored(power + quietest * stack.mean(heard))
