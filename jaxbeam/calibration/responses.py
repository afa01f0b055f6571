"""Responses to sound from known directions, as measured."""

from typing import NamedTuple

import numpy as np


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


def strongest_response(covariances: np.ndarray) -> np.ndarray:
    """The s (F, N) for which s sᴴ is nearest to each covariance, by power iteration."""
    loudest = np.einsum("fnn->fn", covariances).real.argmax(axis=1)
    vectors = covariances[np.arange(len(loudest)), :, loudest, None]
    for _ in range(8):
        vectors = covariances @ (vectors / (np.linalg.norm(vectors, axis=1)[:, None] + 1e-150))
    return vectors[..., 0] / np.sqrt(np.linalg.norm(vectors, axis=1) + 1e-150)
