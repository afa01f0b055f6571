"""Telling dead channels from live ones."""

import numpy as np

DEAD_DB = 40


def are_dead(power: np.ndarray) -> np.ndarray:
    """Which channels' `power` (N,) lies `DEAD_DB` or more below the upper quartile."""
    return power <= np.percentile(power, 75) * 10 ** (-DEAD_DB / 10)


def refuse_dead_channels(power: np.ndarray) -> None:
    """For a fit that cannot do without any channel."""
    dead = np.flatnonzero(are_dead(power))
    if dead.size:
        raise ValueError(
            f"Dead channel{'s' * (dead.size > 1)} {', '.join(map(str, dead + 1))} (counting from "
            f"1): silent, or over {DEAD_DB} dB below the rest. Leave dead channels out with "
            "--channels, and out of the array file."
        )
