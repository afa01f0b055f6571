"""Responses to sound from known directions, as measured."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.stft import Framing, frame_length
from jaxbeam.core.arrays import diagonal
from jaxbeam.core.floors import floored, unit_length

_FRAME = 0.02  # seconds: sound crosses even a large array in a small part of it
_MOST_RESPONSE_VALUES, _FEWEST_BINS = 2**22, 256


class MeasuredResponses(NamedTuple):
    """What N receivers gave for sound from Q directions, in the listener's own axes."""

    frequencies: np.ndarray  # (F,) Hz, rising
    directions: np.ndarray  # (Q, 3) unit vectors toward the source
    spectra: np.ndarray  # (F, N, Q) for exp(-iωt), with Data.Delay and any time of flight
    positions: np.ndarray  # (N, 3) metres, as the file states them
    rate: float | None  # of the impulse responses; None if the file holds spectra
    convention: str
    ears: bool
    name: str = "The measurement"


def recorded_responses(recordings: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies (F,) and relative responses (F, N, Q), from Q recordings of one source each."""
    rate, count = recordings[0].rate, recordings[0].channel_count
    framing = Framing(frame_length(rate, _FRAME))
    # The bins at 0 Hz and half the rate are real, so they hold no delays.
    bins = 1 + affordable_bins(framing.length // 2 - 1, count * len(recordings))
    heard = (measure_csm(each, count, framing, bins).matrices for each in recordings)
    return framing.frequencies(rate)[bins], np.stack(list(map(strongest_response, heard)), axis=-1)


def affordable_bins(bins: int, responses: int) -> np.ndarray:
    """Which bins to keep: all, unless the responses are long; then the treble is thinned most."""
    most = max(_MOST_RESPONSE_VALUES // responses, _FEWEST_BINS)
    if bins <= most:
        return np.arange(bins)
    return np.unique(np.rint(np.linspace(0, 1, most) ** 1.5 * (bins - 1)).astype(int))


def strongest_response(covariances: np.ndarray) -> np.ndarray:
    """The s (F, N) for which s sᴴ is nearest to each covariance, by power iteration."""
    loudest = diagonal(covariances).argmax(axis=1)
    vectors = covariances[np.arange(len(loudest)), :, loudest, None]
    for _ in range(8):
        vectors = covariances @ unit_length(vectors, axis=1)
    return vectors[..., 0] / np.sqrt(floored(np.linalg.norm(vectors, axis=1)))
