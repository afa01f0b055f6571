"""The posterior of an array's faults given ordinary sound, with its slope and curvature.

A band's covariance is modelled as G (Σ_m p_m v(u_m) v(u_m)ᴴ + d K / |S|) Gᴴ + noise: a few waves
and a diffuse field, heard through gains G. Every unknown moves it by terms a bᴴ + b aᴴ, so the
gradient and the Fisher information of all of them come from a few matrix products.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.field.kernel import kernel_matrix, response
from jaxbeam.field.microphones import Microphones, directivity_of
from jaxbeam.learn.powers import BACKGROUND, inner, modelled, whiten
from jaxbeam.special.sphere import sphere_area

WAVES = 20
_KNOTS = 4  # of the gains over frequency
# A band counts for this many snapshots, or samples if that is more. A higher count would trust the
# model's errors too.
_SNAPSHOTS, _SAMPLES = 4, 48
# Standard deviations of the priors, which settle whatever the sound leaves open.
_GAIN, _PHASE, _BEND = 0.6, 0.3, 0.1  # nepers and radians: on average, and from knot to knot
_DELAY = 0.0075  # metres of path
_PATTERN, _SHAPE = 0.2, 0.02  # of unit coefficients: all of degrees 0 and 1, and the omni part
_NOISE, _POWER, _SHARE = 0.5, 2.2, 5.0  # nepers: over channels; a wave's over bands, and its mean
_NUDGE = 1e-4  # of a direction, for the slope and the bend of its response


class Unknowns(NamedTuple):
    """For N channels, F bands and M waves."""

    levels: np.ndarray  # (knots, N) in nepers
    phases: np.ndarray  # (knots + 1, N) in radians; the last row is a delay's, at the last knot
    patterns: np.ndarray  # (J, N) added to degrees 0 and 1 of unit coefficients; J may be 0
    noise: np.ndarray  # (N,) in nepers
    directions: np.ndarray  # (M, d)
    powers: np.ndarray  # (F, 2 + M) in nepers


class Posterior:
    """Of a flat vector of `Unknowns`, given `covariance` (F, N, N) with a mean diagonal of 1.

    A real capsule is a mix of parts at its place: the nominal one, then J plain harmonics.
    """

    def __init__(
        self, covariance: np.ndarray, mics: Microphones, k: np.ndarray, patterns: bool
    ) -> None:
        count, free = len(mics), (mics.dim + 1) * patterns
        self.covariance, self.k, self._parts = covariance, k, mics
        self.knots = np.linspace(k[0] ** 0.5, k[-1] ** 0.5, _KNOTS) ** 2
        self._nominal, self._size = np.ones((2, count, 1))
        if patterns:
            given = np.asarray(directivity_of(mics).coefficients)  # type: ignore[attr-defined]
            given = np.pad(given, ((0, 0), (0, max(free - given.shape[1], 0))))
            self._size = np.linalg.norm(given, axis=1, keepdims=True)
            self._nominal = given / self._size
            added = np.eye(free, given.shape[1])[:, None] * self._size
            places = np.tile(np.asarray(mics.positions), (1 + free, 1))
            self._parts = Microphones(places, np.vstack([given, *added]))
        diffuse = np.asarray(kernel_matrix(self._parts, self._parts, k)) / sphere_area(mics.dim)
        self._sensitivity = np.einsum("fnn->f", diffuse[:, :count, :count]).real / count
        self.diffuse = diffuse / self._sensitivity[:, None, None]

        of_channels = (_KNOTS, count), (_KNOTS + 1, count), (free, count), (count,)
        shapes = *of_channels, (WAVES, mics.dim), (len(k), BACKGROUND + WAVES)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        self.size, runs = int(ends[-1]), np.split(np.arange(ends[-1]), ends[:-1])
        self.index = Unknowns(*map(np.reshape, runs, shapes))  # where each lies in the vector
        self._snapshots = max(_SNAPSHOTS, _SAMPLES / count)
        self._precision = _precision(self.index, self.knots[-1]) / self._snapshots
        self._chains = [_chain(self.index, f, curve) for f, curve in enumerate(self._curves(k))]

    def waves(self, directions: np.ndarray) -> np.ndarray:
        """The responses (F, (1 + J) N, Q) of the parts, on the scale of `diffuse`."""
        heard = np.asarray(response(self._parts, self.k, directions))
        return heard / np.sqrt(self._sensitivity)[:, None, None]

    def log_gains(self, x: np.ndarray, k: np.ndarray) -> np.ndarray:
        """A smooth curve and a delay, (F, N)."""
        curves = self._curves(k)
        return curves[:, :-1] @ x[self.index.levels] + 1j * curves @ x[self.index.phases]

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """The patterns (N, H). Each keeps its diffuse power, which leaves its level to the gain."""
        return self._unit(x)[0] * self._size

    def _curves(self, k: np.ndarray) -> np.ndarray:
        """What each row of the phases adds at `k`; the levels lack the last."""
        hats = [np.interp(k, self.knots, row) for row in np.eye(_KNOTS)]
        return np.column_stack([*hats, k / self.knots[-1]])

    def _unit(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unit coefficients (N, H), and the norms (N,) that they were divided by."""
        changes = x[self.index.patterns]
        changed = self._nominal + changes.T @ np.eye(len(changes), self._nominal.shape[1])
        norm = np.linalg.norm(changed, axis=1)
        return changed / norm[:, None], norm

    def _priors(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Their loss and gradient, and the Jacobian (N, size) of the omni parts' departures."""
        (unit, norm), places = self._unit(x), self.index.patterns
        unit, doubt = unit.real.T, _SHAPE * self._snapshots**0.5
        off, jacobian = (unit[0] - self._nominal[:, 0].real) / doubt, np.zeros((len(norm), len(x)))
        slopes = np.eye(len(places), 1) - unit[0] * unit[: len(places)]
        jacobian[np.arange(len(norm)), places] = slopes / norm / doubt
        pull = self._precision @ x
        return (x @ pull + off @ off) / 2, pull + off @ jacobian, jacobian

    def at(self, x: np.ndarray, floor: float) -> tuple[float, np.ndarray, Callable[[], np.ndarray]]:
        """-log p for one snapshot of each band, its gradient, and a function for its curvature.

        Noise of the power `floor` is added to both the data and the model.
        """
        now, (unit, norm) = Unknowns(*(x[places] for places in self.index)), self._unit(x)
        (bands, count, _), dim = self.covariance.shape, now.directions.shape[1]
        gains, eye = np.exp(self.log_gains(x, self.k)) / norm, np.eye(count)
        mix = gains[:, None] * np.vstack([np.ones(count), now.patterns])

        def mixed(of_parts: np.ndarray) -> np.ndarray:
            return (mix.mT[:, :, None] @ of_parts.reshape(*mix.shape, -1).swapaxes(1, 2))[:, :, 0]

        centres, nudges = (
            now.directions.repeat(dim, axis=0),
            np.tile(np.eye(dim), (WAVES, 1)) * _NUDGE,
        )
        of_parts = self.waves(np.vstack([now.directions, centres + nudges, centres - nudges]))
        v, ahead, behind = np.split(mixed(of_parts), [WAVES, WAVES * (1 + dim)], axis=2)
        powers = np.exp(now.powers)
        noise = (powers[:, :1] * np.exp(now.noise))[:, None] * eye
        across = mixed(self.diffuse)  # between the channels and the parts
        diffuse = mixed(across.conj().mT)
        field = modelled(diffuse, v, powers * (np.arange(powers.shape[1]) > 0))
        state = whiten(self.covariance + floor * eye, field + noise + floor * eye)

        # The terms, in the order of `_chain`. Each a is a column of `basis`; both are whitened.
        level, loud = powers[:, 1, None, None], v * powers[:, None, BACKGROUND:]
        across = level * across + loud @ of_parts[..., :WAVES].conj().mT
        shaped = [
            part * gains[:, None].conj() - field * unit[:, j].real / norm
            for j, part in enumerate(np.split(across, mix.shape[1], axis=2)[1:])
        ]
        turned = (ahead - behind) / (2 * _NUDGE)
        basis = np.dstack([state.inverse, state.inverse @ np.dstack([v, turned])])
        picks = np.r_[np.tile(np.arange(count), 4 + len(shaped)), count : basis.shape[2]]
        of_channels = field, -1j * field, *shaped, noise / 2, level * diffuse / 2
        b = state.inverse @ np.dstack([*of_channels, loud / 2, loud.repeat(dim, axis=2)])
        missed = (eye - state.covariance) @ basis
        slopes = 2 * inner(b, missed[..., picks])
        loss, gradient, jacobian = self._priors(x)
        for (places, chain), slope in zip(self._chains, slopes, strict=True):
            gradient[places] += chain @ slope

        def curvature() -> np.ndarray:
            total = self._precision + jacobian.T @ jacobian
            for (places, chain), left, right in zip(self._chains, basis, b, strict=True):
                ab, aa = (left.conj().T @ right)[picks], (left.conj().T @ left)[picks][:, picks]
                information = 2 * (ab * ab.T + aa * (right.T @ right.conj())).real
                total[np.ix_(places, places)] += chain @ (chain @ information).T
            # The information misses what holds a faint wave in place: the bend of its response.
            bent = state.inverse @ (ahead + behind - 2 * v.repeat(dim, axis=2)) / _NUDGE**2
            own = inner(bent, missed[..., count : count + WAVES].repeat(dim, axis=2))
            own += inner(basis, missed)[:, count + WAVES :]
            own = np.einsum("fm,fmd->md", powers[:, BACKGROUND:], own.reshape(bands, -1, dim))
            places = self.index.directions
            total[places, places] += 2 * abs(own).max(axis=1, keepdims=True)
            return total

        return loss + bands * state.loss, gradient, curvature


def _precision(index: Unknowns, highest: float) -> np.ndarray:
    """The inverse covariance of the priors that are Gaussian."""
    from scipy.linalg import block_diag

    eye, (bands, powers) = np.eye(len(index.noise)), index.powers.shape
    mean, steps = np.full((_KNOTS, _KNOTS), _KNOTS**-2.0), np.diff(np.eye(_KNOTS)) / _BEND
    over_bands = (np.eye(bands) - 1 / bands) / _POWER**2 + 1 / (bands * _SHARE) ** 2
    return block_diag(
        np.kron(mean / _GAIN**2 + steps @ steps.T, eye),
        np.kron(mean / _PHASE**2 + steps @ steps.T, eye),
        eye / (highest * _DELAY) ** 2,
        np.eye(index.patterns.size) / _PATTERN**2,
        eye / _NOISE**2,
        np.zeros((index.directions.size, index.directions.size)),
        np.kron(over_bands, np.eye(powers) - 1 / powers),  # of each one's share of its band
    )


def _chain(index: Unknowns, band: int, curve: np.ndarray) -> tuple[np.ndarray, Any]:
    """The unknowns that reach a band, and the sparse matrix that sums its terms for each of them.

    The terms are each channel's level, phase, patterns, noise and part of the diffuse field; then
    the waves' powers, and their directions.
    """
    from scipy import sparse

    rows = np.arange((4 + len(index.patterns)) * len(index.noise)).reshape(-1, len(index.noise))
    of_waves = np.r_[index.powers[band, BACKGROUND:], index.directions.ravel()]
    links: list[tuple[Any, ...]] = [
        (index.levels, rows[0], curve[:-1, None]),
        (index.phases, rows[1], curve[:, None]),
        (np.vstack([index.patterns, index.noise]), rows[2:-1], 1),
        (index.powers[band, :BACKGROUND, None], rows[-2:], 1),
        (of_waves, rows.size + np.arange(len(of_waves)), 1),
    ]
    table = np.hstack([np.reshape(np.broadcast_arrays(*link), (3, -1)) for link in links])
    unknown, term, weight = table[:, table[2] != 0]
    places, row = np.unique(unknown.astype(int), return_inverse=True)
    return places, sparse.csr_array((weight, (row, term.astype(int))))
