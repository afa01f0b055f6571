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
from jaxbeam.model.stacking import Stack, factored

_QUIETEST = 2e-4  # λ, over its mean; set on room7's other directions


def wpe_step(stack: Stack, dry: Array, earlier: Any = 0) -> tuple[Array, Array]:
    """A drier z (F, M, T) than `dry`, which is at first `stack.present`; and its `Stack.sums`.

    Those include the `earlier` sums, of other frames.
    """
    sums = earlier + stack.sums(_powers(stack, dry))
    roots, corner = factored(sums[:, 0], dry.shape[1])
    return stack.filtered(matmul(corner.conj(), roots.mT)), sums


def wpe_loss(stack: Stack, dry: Array) -> Array:
    """The mean of log λ (F,): but for constants, the negative log likelihood of one channel."""
    return stack.mean(jnp.log(_powers(stack, dry)))[:, 0, 0]


def _powers(stack: Stack, dry: Array) -> Array:
    power, heard = (squared_magnitude(x).mean(axis=1, keepdims=True) for x in (dry, stack.present))
    return floored(power + _QUIETEST * stack.mean(heard))
