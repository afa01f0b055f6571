"""Faults in a recording's channels, found in one pass over its blocks."""

from collections.abc import Sequence

import numpy as np

from jaxbeam.audio.channels import DEAD, FULL_SCALE, LEAVE_OUT, are_dead, named

_FOLD = 32


class ChannelHealth:
    """Refuses samples that are not finite, and keeps what tells dead and clipped channels."""

    def __init__(self, source: str, labels: Sequence[str], rate: float, first: int) -> None:
        self._source, self._labels, self._rate = source, labels, rate
        self._seen = first  # so that places count from the start of the file
        self._low = np.full(len(labels), np.inf)
        self._high = np.full(len(labels), -np.inf)
        self._clipped = np.zeros(len(labels), bool)

    def add(self, block: np.ndarray, *, is_judged: bool) -> None:
        """Take in the next (n, channels) block. Once `is_judged`, only check that it is finite."""
        if is_judged and np.isfinite(block).all():
            self._seen += len(block)
            return
        low, high = _per_channel(np.minimum, block), _per_channel(np.maximum, block)
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            row, channel = np.argwhere(~np.isfinite(block))[0]
            sample = self._seen + row
            kind = "NaN" if np.isnan(block[row, channel]) else "infinite"
            raise ValueError(
                f"{self._source}: channel {self._labels[channel]} (counting from 1) is {kind} at "
                f"sample {sample} ({sample / self._rate:.3f} s). Repair the recording, or leave "
                "that channel out with --channels."
            )
        for extreme in (low, high):
            suspects = (np.abs(extreme) >= FULL_SCALE) & ~self._clipped
            if suspects.any():
                self._clipped[_flat_tops(block, np.where(suspects, extreme, np.nan))] = True
        self._low, self._high = np.minimum(self._low, low), np.maximum(self._high, high)
        self._seen += len(block)

    def complaints(self, *, may_be_silent: bool) -> list[str]:
        """What to warn of, once every block is in. A component of B-format `may_be_silent`."""
        swing = self._high - self._low
        if not swing.any():
            return [f"{self._source} is silent in every channel; check the recording."]
        dead = are_dead(swing**2) & (not may_be_silent)
        faults = [
            (dead, DEAD, LEAVE_OUT),
            (
                self._clipped & ~dead,
                "clipped",
                "The result is distorted there; record at a lower gain.",
            ),
        ]
        return [
            f"{self._source}: {named(np.array(self._labels)[faulty])} {fault}. {remedy}"
            for faulty, fault, remedy in faults
            if faulty.any()
        ]


def _per_channel(extreme: np.ufunc, block: np.ndarray) -> np.ndarray:
    """Reduce over samples. NumPy is several times faster at this when the rows are long."""
    whole = len(block) - len(block) % _FOLD
    if whole:
        folded = extreme.reduce(block[:whole].reshape(whole // _FOLD, -1))
        block = np.concatenate([folded.reshape(_FOLD, -1), block[whole:]])
    return extreme.reduce(block)


def _flat_tops(block: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The channels that stay at their level for three samples running, as no mere peak does."""
    rows, channels = np.divmod(np.flatnonzero(block[:-2] == levels), block.shape[1])
    level = levels[channels]
    return channels[(block[rows + 1, channels] == level) & (block[rows + 2, channels] == level)]
