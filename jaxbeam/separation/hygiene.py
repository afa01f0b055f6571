"""What the fit must not learn from: stuck samples, and a channel that is a copy of another."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbeam.audio.samples import blocks_of
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones

_STUCK = 16  # equal samples in a row, in every channel at once
_SAME = 1e-9  # the power of two channels' difference, over their own


class Unstuck:
    """A recording whose constant stretches lie at its DC offset, so that they make no steps."""

    def __init__(self, audio: Any, channels: int) -> None:
        self._audio, self._channels = audio, channels
        lengths = (len(block) for block in blocks_of(audio, channels, 2**16))
        self.samples: int = getattr(audio, "samples", None) or sum(lengths)

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        from scipy.ndimage import binary_opening

        for block in blocks_of(self._audio, self._channels, size):
            repeats = binary_opening(~np.diff(block, axis=0).any(axis=1), np.ones(_STUCK))
            is_stuck = np.append(repeats, False) | np.append(False, repeats)
            if is_stuck.any():
                rest = 0 if is_stuck.all() else block[~is_stuck].mean(axis=0)
                block = np.where(is_stuck[:, None], rest, block)
            yield block


def without_copies(live: np.ndarray, matrices: np.ndarray, mics: Microphones, k: Any) -> np.ndarray:
    """The channels `live`, keeping of two equal ones that whose place fits the sound better.

    `matrices` (F, N, N) are the channels' covariances at the wavenumbers `k`.
    """
    total = matrices.sum(axis=0).real
    power = np.diag(total)
    is_same = power[:, None] + power - 2 * total < _SAME * power

    def misfit(kept: np.ndarray) -> float:
        kernel = np.asarray(kernel_matrix(mics, mics, k))[:, kept][..., kept]
        kernel = kernel + 1e-2 * abs(kernel).max() * np.eye(len(kept))
        white = np.linalg.solve(kernel, matrices[:, kept][..., kept])
        spread = np.log(np.einsum("fnn->f", white).real + 1e-30)
        return float(np.sum(len(kept) * spread + np.linalg.slogdet(kernel)[1]))

    for first, second in np.argwhere(np.triu(is_same, 1)):
        if first in live and second in live and len(live) > 2:
            warnings.warn(
                f"Channels {first + 1} and {second + 1} (counting from 1) hold the same samples; "
                "separating uses only one of them.",
                stacklevel=4,
            )
            live = min(live[live != second], live[live != first], key=misfit)
    return live
