"""Faults in the wiring: a channel's sign or gain, or the order of the channels.

Where an array has microphones to spare, sound keeps the CSM C within what a diffuse field's spans.
With R the covariance model of such a field, the misfit tr(R⁻¹C) is the sum of the errors of
predicting each microphone from the rest, and N times its log is the loss at the likeliest level. A
repair is believed if it lowers that at nearly every frequency.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.csm import best_coherence, coherence
from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import decibels, floored
from jaxbeam.diagnosis.capsules import LEVEL_DB, NULL
from jaxbeam.diagnosis.channel_csm import ChannelCSM
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.model.hermitian import trace_of_product

# Set on the scenes of experiments/health.py, with other seeds than it reports, and so that no
# measured recording draws a warning.
_SPARE = 8.0  # how much better than by silence the best-placed microphone must be predicted
_EVIDENCE, _EACH = 2.0, 0.05  # nats at one frequency, and more for each real microphone
_CHANCE = 0.05  # that noise alone passes for sound at a frequency
_AGREEMENT = 0.8  # of the changes in the loss, summed with their signs over that without
_MENDED = 4.0  # how much better the microphones that a new order moves must be predicted
_TIE = 1e-3  # in the log of the misfit, between orders that a symmetric array fits equally well
_MOST_REPAIRS = 4
_GAINS = np.geomspace(1e-2, 1e2, 161)  # half a decibel apart


class _Repair(NamedTuple):
    kind: str  # "gain", or the fault that `order` undoes
    before: np.ndarray  # the misfit (F,)
    after: np.ndarray
    order: np.ndarray  # empty for a gain


def wiring_faults(csm: ChannelCSM, count: int) -> Iterator[Fault]:
    """Repair by repair, the likeliest first. The recording has `count` channels in all."""
    precision = np.linalg.inv(csm.healthy())
    spare = (diagonal(precision) * diagonal(csm.diffuse)).max(axis=1) > _SPARE
    spare &= _holds_sound(csm)
    if not spare.any():
        return
    precision, places = precision[spare], csm.channels
    csm, moves, rival = csm._replace(matrices=csm.matrices[spare]), [], None
    for _ in range(_MOST_REPAIRS):
        row, gain, before, after = _best_gain(precision, csm.matrices)
        options = [
            _Repair("gain", before, after, places[:0]),
            *_best_orders(precision, _levelled(csm)),
        ]
        options = [each for each in options if _is_believed(each, len(places))]
        options = [each for each in options if _mends(precision, _levelled(csm), each.order)]
        if not options:
            break
        losses = np.array([np.log(after / before).mean() for _, before, after, _ in options])
        (kind, *_, order), *ties = (
            options[n] for n in np.flatnonzero(losses < losses.min() + _TIE)
        )
        if kind != "gain":
            others = (csm.channels[tie] for *_, tie in ties if len(tie) and any(tie != order))
            csm, rival = csm.reordered(order), next(others, None)
            moves.append(kind)
            continue
        channel, level = (int(csm.channels[row]),), float(decibels(gain**-2))
        if gain < 0:
            yield Fault("inverted", channel)
        if abs(level) > LEVEL_DB and csm.waves is not None:
            yield Fault("loud" if level > 0 else "quiet", channel, (level,))
        csm = csm.scaled(row, gain)

    def among_all(channels: np.ndarray) -> np.ndarray:
        order = np.arange(count)
        order[places] = channels
        return order

    other = () if rival is None else tuple(among_all(rival).tolist())
    yield from _order_faults(among_all(csm.channels), other, moves)


def _holds_sound(csm: ChannelCSM) -> np.ndarray:
    """At which frequencies (F,) most channels are more like another than noise is by chance."""
    chance = 1 - (_CHANCE / len(csm.channels)) ** (1 / floored(csm.frames - 1))
    return np.median(best_coherence(csm.matrices), axis=1) > chance


def _is_believed(repair: _Repair, count: int) -> bool:
    """Whether the likelihood gains much at a third of the frequencies, and the rest agree."""
    gains = count * np.log(repair.before / repair.after)
    telling = np.sum(gains > _EVIDENCE + _EACH * count)
    return bool(gains.sum() > _AGREEMENT * abs(gains).sum() and telling >= max(len(gains) // 3, 3))


def _mends(precision: np.ndarray, heard: np.ndarray, order: np.ndarray) -> bool:
    """Whether the microphones that `order` changes are then predicted much better.

    Another order can also ease an error of the model, such as a near source, but only a little.
    """
    if not len(order):
        return True
    before, after = (
        floored(np.sum((precision @ each) * precision.conj(), axis=2).real / diagonal(precision))
        for each in (heard, heard[:, order[:, None], order])
    )
    moved = order != np.arange(len(order))
    return bool(np.quantile(before[:, moved].sum(1) / after[:, moved].sum(1), 2 / 3) > _MENDED)


def _levelled(csm: ChannelCSM) -> np.ndarray:
    """The coherence, since gains differ by a decibel or two; with nulls, the covariance."""
    if csm.waves is not None and squared_magnitude(csm.waves[0]).min() < NULL:
        return csm.matrices
    return coherence(csm.matrices)


def _best_gain(
    precision: np.ndarray, heard: np.ndarray
) -> tuple[int, float, np.ndarray, np.ndarray]:
    """The channel and the gain for it that help most, and the misfits (F,) before and after."""
    weighed = precision @ heard
    misfit = diagonal(weighed).sum(axis=1)
    gains = np.concatenate([_GAINS, -_GAINS])
    step = (gains - 1)[:, None, None]
    own = diagonal(precision) * diagonal(heard)
    after = floored(abs(misfit[:, None] + 2 * step * diagonal(weighed) + step**2 * own))
    losses = heard.shape[1] * np.log(after).mean(axis=1)
    best = np.argmin(losses - 2 * np.log(abs(gains))[:, None], axis=0)
    row = int(np.argmin(losses[best, np.arange(len(best))]))
    return row, float(gains[best[row]]), misfit, after[best[row], :, row]


def _best_orders(precision: np.ndarray, heard: np.ndarray) -> Iterator[_Repair]:
    """The two best swaps, and the best rotation and reversal."""

    def apart(matrices: np.ndarray) -> np.ndarray:
        """dᵀ M d for the difference d of each two channels."""
        own = diagonal(matrices)
        return own[:, :, None] + own[:, None] - matrices.real - matrices.real.mT

    weighed = precision @ heard
    count, misfit = heard.shape[1], diagonal(weighed).sum(axis=1)
    after = misfit[:, None, None] - 2 * apart(weighed) + apart(precision) * apart(heard)
    after = floored(abs(after))
    pairs = np.transpose(np.triu_indices(count, 1))
    losses = np.log(after).sum(axis=0)[tuple(pairs.T)].round(4)
    for pair in pairs[np.argsort(losses, kind="stable")[:2]]:
        order = np.arange(count)
        order[pair] = pair[::-1]
        yield _Repair("swapped", misfit, after[:, pair[0], pair[1]], order)
    if np.median(misfit / diagonal(heard).mean(axis=1)) < count or count < 4:
        return  # no worse than a diffuse field fits, so the long search is spared

    def misfit_in(order: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        moved = heard[rows][:, order[:, None], order]
        return floored(trace_of_product(precision[rows], moved))

    few = slice(None, None, len(heard) // 4 + 1)
    for kind, step in ("rotated", 1), ("mirrored", -1):
        orders = [np.roll(np.arange(count)[::step], shift) for shift in range(count)]
        order = min(orders, key=lambda order: np.log(misfit_in(order, few)).sum())
        yield _Repair(kind, misfit, misfit_in(order), order)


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
