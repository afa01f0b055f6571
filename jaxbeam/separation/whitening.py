"""What the kernel gives the fit: level channels, and a basis that makes a diffuse field white."""

from typing import Any, NamedTuple

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones
from jaxbeam.special.sphere import sphere_area

_MISMATCH = 0.03  # what the model does not explain of a microphone, against the diffuse field
_CHANNELS, _SPARE = 8, 4  # the fit keeps this many channels, or this many more than talkers
_CHUNK = 64  # bins whose kernels are held at once
_ALIKE = 1e-3  # the least singular value of responses that can be told apart


class Diffuse(NamedTuple):
    """The array in a diffuse field, at F bins."""

    whitening: np.ndarray  # (F, N, N): makes it white; rows that hear it best come first
    power: np.ndarray  # (F, N) at each microphone


def diffuse_field(mics: Microphones, k: np.ndarray) -> Diffuse:
    whitening, power = [], []
    for part in np.split(k, len(k) // _CHUNK):
        kernel = np.asarray(kernel_matrix(mics, mics, part), complex) / sphere_area(mics.dim)
        values, vectors = np.linalg.eigh(kernel)
        values = np.maximum(values, 0) + _MISMATCH * values.mean(axis=1, keepdims=True) + 1e-20
        rows = vectors.conj().mT / np.sqrt(values)[..., None]
        whitening.append(rows[:, ::-1].astype(np.complex64))
        power.append(np.einsum("fnn->fn", kernel).real)
    return Diffuse(np.concatenate(whitening), np.concatenate(power))


def responses_to(mics: Microphones, targets: list[Any], k: np.ndarray) -> np.ndarray:
    """(F, N, J), relative to an omni at the listening point."""
    return np.concatenate([kernel_matrix(mics, target, k) for target in targets], axis=-1)


def channel_gains(power: np.ndarray, diffuse: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Gains (N,) that undo as much of each channel's level as no mix of the sounds explains.

    `power` and `diffuse` are (F, N). Omnis in the open come out level; a capsule that may be
    facing a talker, or away from one, keeps its level.
    """

    def relative(powers: np.ndarray) -> np.ndarray:
        levels = np.log(powers + 1e-9 * powers.max() + 1e-30)
        return np.median(levels - np.median(levels, axis=1, keepdims=True), axis=0)

    possible = relative(np.concatenate([diffuse[..., None], squared_magnitude(responses)], axis=-1))
    heard = relative(power)
    return np.exp((np.clip(heard, possible.min(axis=1), possible.max(axis=1)) - heard) / 2)


def basis(whitening: np.ndarray, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """White channels (F, M, N) that span the beams to the talkers, and their responses there."""
    bins, count, talkers = responses.shape
    size = min(count, max(_CHANNELS, talkers + _SPARE))
    best = np.broadcast_to(np.eye(count, size - talkers), (bins, count, size - talkers))
    columns, within = np.linalg.qr(np.concatenate([whitening @ responses, best], axis=-1))
    rows = columns.conj().mT @ whitening
    return rows.astype(np.complex64), within[..., :talkers].mT.astype(np.complex64)


def check_count(talkers: int, microphones: int) -> None:
    if talkers > microphones:
        raise ValueError(
            f"{microphones} working microphone(s) can split at most {microphones} talker(s), not "
            f"{talkers}; ask for fewer, or use a larger array."
        )


def check_distinct(responses: np.ndarray) -> None:
    """Refuse talkers (F, N, J) that no filter can split at any frequency."""
    lengths = np.linalg.norm(responses, axis=1, keepdims=True)
    if (is_unheard := lengths.max(axis=(0, 1)) < _ALIKE * lengths.max() + 1e-30).any():
        raise ValueError(
            f"Talker {is_unheard.argmax() + 1} lies in a null of every microphone; check its place."
        )
    _, values, mixes = np.linalg.svd(responses / (lengths + 1e-30), full_matrices=False)
    if values[:, -1].max() < _ALIKE:
        involved = abs(mixes[len(mixes) // 2, -1]) > 0.01
        raise ValueError(
            f"This array cannot tell talkers {', '.join(map(str, np.flatnonzero(involved) + 1))} "
            "apart: they are in one place, or mirror images to a flat or straight array, or more "
            "than its patterns can split. Leave one out."
        )
