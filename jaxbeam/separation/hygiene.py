"""What the fit must not learn from: stuck samples, and a channel that is a copy of another."""

import numpy as np

from jaxbeam.core.host import warn
from jaxbeam.core.runs import runs_of
from jaxbeam.diagnosis.channel_csm import ChannelCSM

_STUCK = 16  # equal samples in a row, in every channel at once, which no sound gives
_SAME = 1e-9  # the power of two channels' difference, over their own: less than rounding


def has_sound(block: np.ndarray) -> np.ndarray:
    """(n, 1): False where the samples (n, N) are stuck."""
    runs, is_sound = runs_of(~np.diff(block, axis=0).any(axis=1)), np.ones((len(block), 1), bool)
    for first, last in runs[runs[:, 1] - runs[:, 0] >= _STUCK]:
        is_sound[first : last + 1] = False
    return is_sound


def without_constants(block: np.ndarray) -> np.ndarray:
    """With its constant stretches at the DC offsets of the rest, so that they make no steps."""
    is_stuck = ~has_sound(block)[:, 0]
    if not is_stuck.any():
        return block
    return np.where(is_stuck[:, None], 0 if is_stuck.all() else block[~is_stuck].mean(0), block)


def without_copies(csm: ChannelCSM) -> np.ndarray:
    """The rows of `csm`, keeping of two equal channels that whose place fits the sound better."""
    total, rows = csm.matrices.sum(axis=0).real, np.arange(len(csm.channels))
    power = np.diag(total)
    are_equal = power[:, None] + power - 2 * total < _SAME * power
    for first, second in np.argwhere(np.triu(are_equal, 1)):
        if first in rows and second in rows and len(rows) > 2:
            warn(
                f"Channels {csm.channels[first] + 1} and {csm.channels[second] + 1} (counting from "
                "1) hold the same samples; separating uses only one of them."
            )
            choices = rows[rows != second], rows[rows != first]
            rows = min(choices, key=lambda kept: csm.only(kept).misfit())
    return rows
