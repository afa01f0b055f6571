"""Faults in the wiring: a channel's sign or gain, or the order of the channels.

Where an array has microphones to spare, sound keeps the covariance R within what a diffuse field's,
K, spans. The misfit tr((K + λI)⁻¹ R), which is the sum of the errors of predicting each microphone
from the rest, is then small. A repair is believed if it lowers that at nearly every frequency.
"""

from collections.abc import Iterator

import numpy as np

from jaxbeam.diagnosis.capsules import LEVEL_DB
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.diagnosis.hearing import Hearing, diagonal

_REG = 1e-2
_SPARE = 8.0  # how much better than by silence the best-placed microphone must be predicted
_EVIDENCE = 3.0  # nats at each frequency
_MOST_REPAIRS = 4
_GAINS = 10 ** (np.arange(-40, 40.5, 0.5) / 20)


def wiring_faults(hearing: Hearing, count: int) -> Iterator[Fault]:
    """Repair by repair, the likeliest first. The recording has `count` channels in all."""
    precision = np.linalg.inv(hearing.diffuse + _REG * np.eye(len(hearing.channels)))
    spare = (diagonal(precision) * diagonal(hearing.diffuse)).max(axis=1) > _SPARE
    if not spare.any():
        return
    precision, places = precision[spare], hearing.channels
    hearing, moves = hearing._replace(heard=hearing.heard[spare]), []
    for _ in range(_MOST_REPAIRS):
        weighed = precision @ hearing.heard
        misfit = diagonal(weighed).sum(axis=1)
        row, gain, scaled = _best_gain(precision, hearing.heard, weighed, misfit)
        options = [("gain", scaled, places), *_best_orders(precision, hearing.heard, weighed)]
        scores = [_evidence(misfit, option[1], len(places)) for option in options]
        kind, _, order = options[int(np.argmax(scores))]
        if max(scores) < _EVIDENCE:
            break
        if kind != "gain":
            hearing = hearing.reordered(order)
            moves.append(kind)
            continue
        channel, decibels = (int(hearing.channels[row]),), float(-20 * np.log10(abs(gain)))
        if gain < 0:
            yield Fault("inverted", channel)
        if abs(decibels) > LEVEL_DB:
            yield Fault("loud" if decibels > 0 else "quiet", channel, (decibels,))
        hearing = hearing.scaled(row, gain)
    whole = np.arange(count)
    whole[places] = hearing.channels
    yield from _order_faults(whole, moves)


def _evidence(before: np.ndarray, after: np.ndarray, count: int) -> float:
    """The gain in log-likelihood at the more telling frequencies, or 0 if the rest disagree."""
    gains = count * np.log(before / np.maximum(after, 1e-6 * before))
    if gains.sum() < 0.8 * abs(gains).sum():
        return 0.0
    return float(np.sort(gains)[-max(len(gains) // 3, 2) :].sum() / max(len(gains) // 3, 2))


def _best_gain(
    precision: np.ndarray, heard: np.ndarray, weighed: np.ndarray, misfit: np.ndarray
) -> tuple[int, float, np.ndarray]:
    """The channel and the gain for it that help most, and the misfit (F,) after that."""
    gains = np.concatenate([_GAINS, -_GAINS])
    step = (gains - 1)[:, None, None]
    own = diagonal(precision) * diagonal(heard)
    after = np.maximum(misfit[:, None] + 2 * step * diagonal(weighed) + step**2 * own, 1e-12)
    losses = heard.shape[1] * np.log(after).mean(axis=1)
    best = np.argmin(losses - 2 * np.log(abs(gains))[:, None], axis=0)
    row = int(np.argmin(losses[best, np.arange(len(best))]))
    return row, float(gains[best[row]]), after[best[row], :, row]


def _best_orders(
    precision: np.ndarray, heard: np.ndarray, weighed: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The best swap, rotation and reversal of the channels: (kind, the misfit after it, order)."""

    def apart(matrices: np.ndarray) -> np.ndarray:
        """dᵀ M d for the difference d of each two channels."""
        own = diagonal(matrices)
        return own[:, :, None] + own[:, None] - matrices.real - matrices.real.mT

    count, misfit = heard.shape[1], diagonal(weighed).sum(axis=1)
    after = misfit[:, None, None] - 2 * apart(weighed) + apart(precision) * apart(heard)
    first, second = divmod(int(np.log(np.maximum(after, 1e-12)).sum(axis=0).argmin()), count)
    order = np.arange(count)
    order[[first, second]] = second, first
    yield "swapped", after[:, first, second], order
    if np.median(misfit / diagonal(heard).mean(axis=1)) < 2 * count or count < 4:
        return  # no worse than a diffuse field fits, so the long search is spared

    def misfit_in(order: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        moved = heard[rows][:, order[:, None], order]
        return np.einsum("fnm,fmn->f", precision[rows], moved).real + 1e-12

    few = slice(None, None, len(heard) // 4 + 1)
    for kind, step in ("rotated", 1), ("mirrored", -1):
        orders = [np.roll(np.arange(count)[::step], shift) for shift in range(count)]
        order = min(orders, key=lambda order: np.log(misfit_in(order, few)).sum())
        yield kind, misfit_in(order), order


def _order_faults(order: np.ndarray, moves: list[str]) -> Iterator[Fault]:
    moved, whole = np.flatnonzero(order != np.arange(len(order))), tuple(order.tolist())
    if not len(moved):
        return
    if len(moves) >= _MOST_REPAIRS or len(moved) < 2 * len(moves) or set(moves[1:]) - {"swapped"}:
        yield Fault("misordered")
    elif moves[0] != "swapped" and len(moved) > 2:
        yield Fault(moves[0], order=whole)
    else:
        for first in moved[moved < order[moved]].tolist():
            yield Fault("swapped", (first, whole[first]), order=whole)
