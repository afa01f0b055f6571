"""The evidence that snapshots give for a source in each direction.

A snapshot from a source is complex angular Gaussian about the array's response, as in the cACGMM.
Most are from something else, so each adds the log of a mixture of the two likelihoods.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import namespace, product, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.field.kernel import response
from jaxbeam.learn.manifold import PROBES, ArrayManifold
from jaxbeam.localisation.onsets import OnsetDetector, OnsetSnapshots

# Set on mixtures in room7 other than the eight scenes, and on simulated rooms.
CLEAR = 3.0  # nats of evidence in one moment, which chance seldom gives
RIVAL = 2.0  # a moment's own source has this many times the evidence of any other
_BLUR = 0.1  # the misfit of a good snapshot to its source
_STRAY = 2.0  # snapshots from something else, for each one from a moment's source
_DIMENSIONS = 6  # of the angular Gaussian; twice as many for twice as many channels or more
_BEST = 128  # moments that place a source
_TILE, _MOST_ENTRIES = 16, 2**23  # moments, or bins, in one call; responses or nats held at once


def split(waves: np.ndarray) -> np.ndarray:
    """Responses (F, N, Q) as real parts, imaginary parts and squares (F, 3 N, Q), for speed."""
    return np.concatenate([waves.real, waves.imag, floored(squared_magnitude(waves))], axis=1)


def likelihoods(snapshots: OnsetSnapshots, waves: Any) -> Any:
    """Of each snapshot (..., S, Q), up to a factor, if it came along each of some `split` waves."""
    x, y, count = snapshots.vectors.real, snapshots.vectors.imag, snapshots.vectors.shape[-1]
    parts, xp = waves[..., : 2 * count, :], namespace(waves)
    inner = sum(product(xp.concatenate(pair, -1), parts) ** 2 for pair in ([x, y], [-y, x]))
    length = product(snapshots.metric, waves[..., 2 * count :, :])
    fits = (length / ((1 + _BLUR) * length - inner)) ** _DIMENSIONS
    return fits if count < 2 * _DIMENSIONS else fits**2


@jax.jit  # not `compiled`, whose older code generator runs this four times slower
def _evidence(snapshots: OnsetSnapshots, waves: Array, usual: Array | None) -> tuple[Array, Array]:
    def add(total: Array, one: Any) -> tuple[Array, Array]:
        snapshots, waves, usual = one
        fits = likelihoods(snapshots, waves)
        usual = fits.mean(axis=-1) if usual is None else usual
        ratio = (fits * (1 / usual[:, None]) + _STRAY) / (1 + _STRAY)
        return total + snapshots.weight[:, None] * jnp.log(ratio), usual

    nothing = jnp.zeros((snapshots.weight.shape[1], waves.shape[-1]), waves.dtype)
    return jax.lax.scan(add, nothing, (snapshots, waves, usual))


def evidence(
    snapshots: OnsetSnapshots, waves: Any, usual: np.ndarray | None = None, tile: int = _TILE
) -> tuple[np.ndarray, np.ndarray]:
    """The nats (S, Q) for a source along each of some `split` waves, and the `usual` likelihoods.

    Those (F, S) are each snapshot's mean over all directions, so that one in the bass, or an
    aliased one, says little. Without them, the waves must cover all directions.
    """
    bins, count = snapshots.weight.shape
    nats, means = np.zeros((count, waves.shape[-1]), "f"), np.zeros((bins, count), "f")
    waves = jax.device_put(waves)
    for start in range(0, count, tile):
        rows = np.minimum(np.arange(start, start + tile), count - 1)  # one shape compiles once
        given = None if usual is None else usual[:, rows]
        nats[rows], means[:, rows] = _evidence(snapshots.take(rows), waves, given)
    return nats, means


def evidence_on_grid(
    snapshots: OnsetSnapshots,
    manifold: ArrayManifold,
    k: np.ndarray,
    directions: np.ndarray,
    rows: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """`evidence` for too many `directions` to hold at once. Snapshots are of the mixes `rows`."""
    size = int(np.clip(_MOST_ENTRIES // (len(manifold.mics) * len(directions)), 1, _TILE))
    total, usual = 0, list[np.ndarray]()
    for start in range(0, len(k), size):
        bins = np.arange(start, start + size)
        is_new, bins = bins < len(k), np.minimum(bins, len(k) - 1)
        waves = np.asarray(response(manifold.mics, k[bins].astype("f"), directions.astype("f")))
        vectors, metric, weight = (field[bins] for field in snapshots)
        some = OnsetSnapshots(vectors, metric, weight * is_new[:, None])
        nats, means = evidence(some, split(waves if rows is None else rows[bins] @ waves))
        total, usual = total + nats, [*usual, means[is_new]]
    return np.asarray(total), np.concatenate(usual)


class OnsetEvidence:
    """For sources that start sounds of their own, as no echo does.

    `maps` (S, Q) holds each moment's evidence for the grid's `directions`.
    """

    def __init__(
        self, snapshots: OnsetSnapshots, detector: OnsetDetector, directions: np.ndarray
    ) -> None:
        self._snapshots = snapshots.take(slice(_MOST_ENTRIES // len(directions)))
        self._detector = detector
        self.maps, self._usual = evidence_on_grid(
            self._snapshots, detector.manifold, detector.k, directions, detector.modes.rows
        )

    def at(self, directions: np.ndarray) -> np.ndarray:
        """The nats (S, Q) for a source in each of `directions`."""
        return self._of(self._snapshots, self._usual, directions)

    def score(self, directions: np.ndarray, index: int) -> Callable[[np.ndarray], np.ndarray]:
        """The evidence for (Q, 3) in the moments that belong to source `index` of `directions`."""
        nats = self.at(directions)
        own = np.where(nats.argmax(axis=1) == index, nats[:, index], 0)
        moments = np.argsort(-own)[: min(np.sum(own > CLEAR), _BEST)]
        snapshots, usual = self._snapshots.take(moments), self._usual[:, moments]
        # Steady sound rises only by chance, and is better placed by its covariance.
        lively = 1 - self._detector.steadiness()[self._detector.bins, None].astype("f")
        snapshots = snapshots._replace(weight=lively * snapshots.weight**2)
        return lambda trials: self._of(snapshots, usual, trials).sum(axis=0)

    def _of(self, snapshots: OnsetSnapshots, usual: Any, directions: np.ndarray) -> np.ndarray:
        detector, parts = self._detector, [np.zeros((usual.shape[1], 0))]
        for start in range(0, len(directions), PROBES):
            some = np.resize(directions[start : start + PROBES], (PROBES, 3))
            waves = split(detector.modes.rows @ detector.manifold.responses(detector.k, some))
            parts.append(evidence(snapshots, waves, usual, _BEST)[0])
        return np.hstack(parts)[:, : len(directions)]


def moments_won(nats: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """About how many moments each direction of `nats` (S, Q) wins clearly from `rivals` (S, J)."""
    bar = CLEAR + RIVAL * rivals.max(axis=1, initial=0, keepdims=True)
    return np.log1p(np.maximum(nats - bar, 0)).sum(axis=0)
