"""What the kernel gives the fit: level channels, and a basis that makes a diffuse field white."""

from typing import Any

import numpy as np

from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import floored, unit_length
from jaxbeam.diagnosis.channel_csm import ChannelCSM
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.learn.manifold import diffuse_coherence
from jaxbeam.model.whitening import diffuse_modes
from jaxbeam.separation.blocks import BAND

# The fit keeps this many channels, or this many more than talkers. On an Eigenmike, more cost time.
_CHANNELS, _SPARE = 8, 4
_MIDDLE = 3.6, 36.0  # rad/m, or 200 to 2000 Hz in air: above rumble, and below most shadows
_ALIKE = 1e-3  # the least singular value of responses that can be told apart


def diffuse_whitener(mics: Microphones, k: np.ndarray) -> np.ndarray:
    """(F, N, N), a band at a time. The rows that hear a diffuse field best come first."""
    bands = (diffuse_modes(diffuse_coherence(mics, part)) for part in np.split(k, len(k) // BAND))
    return np.concatenate([modes.whitener().astype(np.complex64) for modes in bands])


def responses_to(mics: Microphones, targets: list[Any], k: np.ndarray) -> np.ndarray:
    """(F, N, J), relative to an omni at the listening point."""
    return np.concatenate([kernel_matrix(mics, target, k) for target in targets], axis=-1)


def gains_of(csm: ChannelCSM, k: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """The `channel_gains` (N,), if the sound is diffuse or has the talkers' `responses` at `k`."""
    if not (rows := (_MIDDLE[0] < csm.k) & (csm.k < _MIDDLE[1])).any():
        return np.ones(len(csm.channels))
    talkers = squared_magnitude(responses[np.searchsorted(k[:-1], csm.k[rows])])
    possible = np.dstack([diagonal(csm.diffuse[rows]), talkers])
    return channel_gains(diagonal(csm.matrices[rows]), possible)


def white_channels(whitener: np.ndarray, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """White channels (F, M, N) that span the beams to the talkers, and their responses there."""
    bins, count, talkers = responses.shape
    size = min(count, max(_CHANNELS, talkers + _SPARE))
    best = np.broadcast_to(np.eye(count, size - talkers), (bins, count, size - talkers))
    columns, within = np.linalg.qr(np.concatenate([whitener @ responses, best], axis=-1))
    rows = columns.conj().mT @ whitener
    return rows.astype(np.complex64), within[..., :talkers].mT.astype(np.complex64)


def check_count(talkers: int, microphones: int) -> None:
    if talkers > microphones:
        raise ValueError(
            f"{microphones} working microphone(s) can split at most {microphones} talker(s), not "
            f"{talkers}; ask for fewer, or use a larger array."
        )


def check_distinct(responses: np.ndarray) -> None:
    """Refuse talkers (F, N, J) that no filter can split at any frequency."""
    lengths = np.linalg.norm(responses, axis=1).max(axis=0)
    if (is_unheard := lengths < floored(_ALIKE * lengths.max())).any():
        raise ValueError(
            f"Talker {is_unheard.argmax() + 1} lies in a null of every microphone; check its place."
        )
    _, values, mixes = np.linalg.svd(unit_length(responses, axis=1), full_matrices=False)
    if values[:, -1].max() < _ALIKE:
        involved = abs(mixes[len(mixes) // 2, -1]) > _ALIKE**0.5
        raise ValueError(
            f"This array cannot tell talkers {', '.join(map(str, np.flatnonzero(involved) + 1))} "
            "apart: they are in one place, or mirror images to a flat or straight array, or more "
            "than its patterns can split. Leave one out."
        )
