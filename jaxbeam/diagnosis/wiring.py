"""Faults in the wiring: a channel's sign or gain, or the order of the channels.

Where an array has microphones to spare, sound keeps the covariance R within what a diffuse field's,
K, spans. The misfit tr((K + λI)⁻¹ R), which is the sum of the errors of predicting each microphone
from the rest, is then small. A repair is believed if it lowers that at nearly every frequency.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.diagnosis.capsules import LEVEL_DB
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.diagnosis.hearing import Hearing, coherence, diagonal

_REG = 3e-3
_SPARE = 8.0  # how much better than by silence the best-placed microphone must be predicted
_EVIDENCE, _MISMATCH = 2.0, 0.05  # nats at one frequency; and more for each real microphone
_MENDED = 4.0
_MOST_REPAIRS = 4
_GAINS = 10 ** (np.arange(-40, 40.5, 0.5) / 20)


def wiring_faults(hearing: Hearing, count: int) -> Iterator[Fault]:
    """Repair by repair, the likeliest first. The recording has `count` channels in all."""
    precision = np.linalg.inv(hearing.diffuse + _REG * np.eye(len(hearing.channels)))
    spare = (diagonal(precision) * diagonal(hearing.diffuse)).max(axis=1) > _SPARE
    spare &= _holds_sound(hearing)
    if not spare.any():
        return
    precision, places = precision[spare], hearing.channels
    hearing, moves, rival = hearing._replace(heard=hearing.heard[spare]), [], None
    for _ in range(_MOST_REPAIRS):
        row, gain, *misfits = _best_gain(precision, hearing.heard)
        options = [("gain", *misfits, places[:0]), *_best_orders(precision, _levelled(hearing))]
        options = [each for each in options if _is_believed(each[1], each[2], len(places))]
        options = [each for each in options if _mends(precision, _levelled(hearing), each[3])]
        if not options:
            break
        # A symmetric array fits some orders equally well.
        losses = np.array([np.log(after / before).mean() for _, before, after, _ in options])
        (kind, *_, order), *ties = (
            options[n] for n in np.flatnonzero(losses < losses.min() + 1e-3)
        )
        if kind != "gain":
            others = (hearing.channels[tie] for *_, tie in ties if len(tie) and any(tie != order))
            hearing, rival = hearing.reordered(order), next(others, None)
            moves.append(kind)
            continue
        channel, decibels = (int(hearing.channels[row]),), float(-20 * np.log10(abs(gain)))
        if gain < 0:
            yield Fault("inverted", channel)
        if abs(decibels) > LEVEL_DB and hearing.waves is not None:
            yield Fault("loud" if decibels > 0 else "quiet", channel, (decibels,))
        hearing = hearing.scaled(row, gain)

    def among_all(channels: np.ndarray) -> np.ndarray:
        order = np.arange(count)
        order[places] = channels
        return order

    other = () if rival is None else tuple(among_all(rival).tolist())
    yield from _order_faults(among_all(hearing.channels), other, moves)


def _holds_sound(hearing: Hearing) -> np.ndarray:
    """At which frequencies (F,) most channels are more like another than noise is by chance."""
    alike, count = squared_magnitude(coherence(hearing.heard)), len(hearing.channels)
    chance = 1 - (0.05 / count) ** (1 / max(hearing.frames - 1, 1e-3))
    return np.median((alike - np.eye(count)).max(axis=2), axis=1) > chance


def _is_believed(before: np.ndarray, after: np.ndarray, count: int) -> bool:
    """Whether the likelihood gains much at a third of the frequencies, and the rest agree."""
    gains = count * np.log(before / np.maximum(after, 1e-6 * before))
    telling = np.sum(gains > _EVIDENCE + _MISMATCH * count)
    return bool(gains.sum() > 0.8 * abs(gains).sum() and telling >= max(len(gains) // 3, 3))


def _mends(precision: np.ndarray, heard: np.ndarray, order: np.ndarray) -> bool:
    """Whether the microphones that `order` changes are then predicted much better.

    Another order can also ease an error of the model, such as a near source, but only a little.
    """
    if not len(order):
        return True
    before, after = (
        np.sum((precision @ each) * precision.conj(), axis=2).real / diagonal(precision) + 1e-12
        for each in (heard, heard[:, order[:, None], order])
    )
    moved = order != np.arange(len(order))
    return bool(np.quantile(before[:, moved].sum(1) / after[:, moved].sum(1), 2 / 3) > _MENDED)


def _levelled(hearing: Hearing) -> np.ndarray:
    """The coherence, since gains differ by a decibel or two; with nulls, the covariance."""
    if hearing.waves is not None and squared_magnitude(hearing.waves[0]).min() < 0.05:
        return hearing.heard
    return coherence(hearing.heard)


def _best_gain(
    precision: np.ndarray, heard: np.ndarray
) -> tuple[int, float, np.ndarray, np.ndarray]:
    """The channel and the gain for it that help most, and the misfits (F,) before and after."""
    weighed = precision @ heard
    misfit = diagonal(weighed).sum(axis=1)
    gains = np.concatenate([_GAINS, -_GAINS])
    step = (gains - 1)[:, None, None]
    own = diagonal(precision) * diagonal(heard)
    after = np.maximum(misfit[:, None] + 2 * step * diagonal(weighed) + step**2 * own, 1e-12)
    losses = heard.shape[1] * np.log(after).mean(axis=1)
    best = np.argmin(losses - 2 * np.log(abs(gains))[:, None], axis=0)
    row = int(np.argmin(losses[best, np.arange(len(best))]))
    return row, float(gains[best[row]]), misfit, after[best[row], :, row]


def _best_orders(precision: np.ndarray, heard: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """The two best swaps, and the best rotation and reversal: (kind, before, after, order)."""

    def apart(matrices: np.ndarray) -> np.ndarray:
        """dᵀ M d for the difference d of each two channels."""
        own = diagonal(matrices)
        return own[:, :, None] + own[:, None] - matrices.real - matrices.real.mT

    weighed = precision @ heard
    count, misfit = heard.shape[1], diagonal(weighed).sum(axis=1)
    after = misfit[:, None, None] - 2 * apart(weighed) + apart(precision) * apart(heard)
    after = np.maximum(after, 1e-12)
    pairs = np.transpose(np.triu_indices(count, 1))
    for pair in pairs[
        np.argsort(np.log(after).sum(axis=0)[tuple(pairs.T)].round(4), kind="stable")[:2]
    ]:
        order = np.arange(count)
        order[pair] = pair[::-1]
        yield "swapped", misfit, after[:, pair[0], pair[1]], order
    if np.median(misfit / diagonal(heard).mean(axis=1)) < count or count < 4:
        return  # no worse than a diffuse field fits, so the long search is spared

    def misfit_in(order: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        moved = heard[rows][:, order[:, None], order]
        return np.einsum("fnm,fmn->f", precision[rows], moved).real + 1e-12

    few = slice(None, None, len(heard) // 4 + 1)
    for kind, step in ("rotated", 1), ("mirrored", -1):
        orders = [np.roll(np.arange(count)[::step], shift) for shift in range(count)]
        order = min(orders, key=lambda order: np.log(misfit_in(order, few)).sum())
        yield kind, misfit, misfit_in(order), order


def _order_faults(order: np.ndarray, rival: tuple[int, ...], moves: list[str]) -> Iterator[Fault]:
    moved, whole = np.flatnonzero(order != np.arange(len(order))), tuple(order.tolist())
    if not len(moved):
        return
    if len(moves) >= _MOST_REPAIRS or len(moved) < 2 * len(moves) or set(moves[1:]) - {"swapped"}:
        yield Fault("misordered")
    elif moves[0] != "swapped" and len(moved) > 2:
        yield Fault(moves[0], order=whole, rival=rival)
    else:
        for first in moved[moved < order[moved]].tolist():
            yield Fault("swapped", (first, whole[first]), order=whole, rival=rival)
