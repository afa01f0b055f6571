"""What the kernel gives the fit: level channels, and a basis that makes a diffuse field white."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbeam.audio.stft import LOWEST_BIN
from jaxbeam.core.arrays import diagonal, is_traced, matmul, namespace, product, squared_magnitude
from jaxbeam.core.floors import floored, unit_length
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.learn.manifold import diffuse_coherence
from jaxbeam.localisation.picking import MOST_SOURCES
from jaxbeam.model.covariance import MISMATCH
from jaxbeam.model.whitening import diffuse_modes, transformed, whitener
from jaxbeam.separation.band import BAND
from jaxbeam.special.sphere import sphere_area

# The fit keeps this many channels, or this many more than talkers. On an Eigenmike, more cost time.
_CHANNELS, _SPARE = 8, 4
_MIDDLE = 3.6, 36.0  # rad/m, or 200 to 2000 Hz in air: above rumble, and below most shadows
_UNEVEN = 2.0  # the mean power of white channels over the first one's, that plane waves may give
_ALIKE = 1e-3  # the least singular value of two responses that can be told apart


def diffuse_whitener(mics: Microphones, k: np.ndarray, dtype: Any) -> tuple[Any, Any]:
    """Rows (F, N, N), those that hear a diffuse field best first; and its power (F, N)."""
    if not is_traced(mics):  # a band at a time, to bound the memory
        bands = (diffuse_coherence(mics, part) for part in np.split(k, len(k) // BAND))
        pairs = [(diffuse_modes(x).whitener().astype(dtype), diagonal(x).copy()) for x in bands]
        return np.concatenate([x for x, _ in pairs]), np.concatenate([x for _, x in pairs])
    coherence = kernel_matrix(mics, mics, k).astype(dtype) / sphere_area(mics.dim)
    # `eigh` has no gradient on a symmetric array. A second whitener, which is I, carries it.
    rows, power = diffuse_modes(jax.lax.stop_gradient(coherence)).whitener(), diagonal(coherence)
    noise = MISMATCH * power.mean(axis=1)[:, None, None] * jnp.eye(len(mics), dtype=dtype)
    return matmul(whitener(transformed(rows, coherence + noise)), rows), power


def responses_to(mics: Microphones, targets: list[Any], k: np.ndarray) -> Any:
    """(F, N, J), relative to an omni at the listening point."""
    parts = [kernel_matrix(mics, target, k) for target in targets]
    return (jnp if is_traced(parts) else np).concatenate(parts, axis=-1)


def white_basis(modes: tuple[Any, Any], responses: Any, csm: Any, k: np.ndarray) -> tuple[Any, Any]:
    """The `white_channels` (F, M, N) for a recording's `csm`, and factors (F, N, 1) before them.

    Those level the microphones, and drop the rumble. `modes` are the `diffuse_whitener`'s.
    """
    rows, gains = modes[0], gains_of(diagonal(csm), modes[1], responses, k)
    rows = against_wind(rows, csm / (gains * gains[:, None])).astype(rows.dtype)
    factors = (np.arange(1, len(k) + 1) >= LOWEST_BIN)[:, None, None] / gains[:, None]
    return white_channels(rows, responses), factors.astype(rows.real.dtype)


def gains_of(heard: Any, diffuse: Any, responses: Any, k: np.ndarray) -> Any:
    """The `channel_gains` (N,) for the powers `heard` (F, N), from `diffuse` sound or talkers."""
    if not (rows := (_MIDDLE[0] < k) & (k < _MIDDLE[1])).any():
        return np.ones(heard.shape[1])
    possible = namespace(diffuse, responses).dstack([diffuse, squared_magnitude(responses)])
    return channel_gains(heard[rows], possible[rows])


def against_wind(rows: Any, csm: Any) -> Any:
    """The diffuse whitener's `rows`, for the share of uncorrelated noise in the `csm` (F, N, N).

    The rows that hear a diffuse field worst are the longest, and would amplify wind most.
    """
    xp = namespace(rows, csm)
    heard = xp.sum(product(rows, csm) * rows.conj(), axis=-1).real
    heard, noise = (x / floored(x[:, :1]) for x in (heard, squared_magnitude(rows).sum(axis=-1)))
    share = (heard.mean(axis=1) - _UNEVEN) / floored(noise.mean(axis=1) - 1)
    return rows * (1 + xp.clip(share, 0, 1)[:, None] * (noise - 1))[..., None] ** -0.5


def white_channels(rows: Any, responses: Any) -> Any:
    """White channels (F, M, N) that span the beams to the talkers."""
    xp, (bins, count, talkers) = namespace(rows, responses), responses.shape
    if (size := max(_CHANNELS, talkers + _SPARE)) >= count:
        return rows
    best = np.broadcast_to(np.eye(count, size - talkers), (bins, count, size - talkers))
    columns = xp.linalg.qr(xp.concatenate([product(rows, responses), best], axis=-1))[0]
    return product(columns.conj().mT, rows).astype(rows.dtype)


def check_count(talkers: int, microphones: int) -> None:
    if talkers > (most := max(microphones, MOST_SOURCES)):
        raise ValueError(f"At most {most} talkers can be separated, not {talkers}; ask for fewer.")


def check_distinct(responses: np.ndarray) -> None:
    """Refuse talkers (F, N, J) that no filter can split at any frequency."""
    lengths = np.linalg.norm(responses, axis=1).max(axis=0)
    if (is_unheard := lengths < floored(_ALIKE * lengths.max())).any():
        raise ValueError(
            f"Talker {is_unheard.argmax() + 1} lies in a null of every microphone; check its place."
        )
    units = unit_length(responses.astype(complex), axis=1)
    are_alike = abs(units.conj().mT @ units).min(axis=0) > 1 - _ALIKE**2
    for first, second in np.argwhere(np.triu(are_alike, 1)) + 1:
        raise ValueError(
            f"This array cannot tell talkers {first}, {second} apart: they are in one place, or "
            "mirror images to a flat or straight array. Leave one out."
        )
