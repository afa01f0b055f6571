"""Stretches of consecutive flags."""

from typing import Any

import numpy as np


def runs_of(flags: Any) -> np.ndarray:
    """(K, 2): the first index of each run of True in `flags` (T,), and the one after its last."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
