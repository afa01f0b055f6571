"""The named first-order patterns, ζ(θ) = a + (1 - a) θ·facing, as harmonic coefficients."""

import math
import re
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import namespace
from jaxbeam.special.sphere import checked_directions, normalised, sphere_area

OMNI_SHARE = {
    "omni": 1.0,
    "subcardioid": 0.7,
    "cardioid": 0.5,
    "supercardioid": (math.sqrt(3) - 1) / 2,  # the best ratio of front to back in 3-D
    "hypercardioid": 0.25,  # the best directivity index in 3-D
    "figure-of-eight": 0.0,
}
_OTHER_NAMES = {
    "omni": ["omnidirectional"],
    "subcardioid": ["widecardioid", "hypocardioid"],
    "figure-of-eight": ["figureeight", "figureof8", "figure8", "fig8", "dipole", "bidirectional"],
}


def omni_share(name: str) -> float:
    """The share a of a named pattern. Letter case, spaces and hyphens do not matter."""
    key = re.sub(r"[\s_-]", "", name.lower())
    for known, share in OMNI_SHARE.items():
        if key in (known.replace("-", ""), *_OTHER_NAMES.get(known, ())):
            return share
    raise ValueError(f"Unknown pattern {name!r}; choose from {', '.join(OMNI_SHARE)}.")


def first_order(shares: Any, facing: Any) -> Any:
    """Coefficients (..., d + 1) of a + (1 - a) θ·facing, for shares a (...) and facing (..., d)."""
    xp, dim = namespace(shares, facing), facing.shape[-1]
    # Which coordinate each harmonic of degree 1 is proportional to.
    axes = np.array([1, 0] if dim == 2 else [*range(dim - 1, 2, -1), 1, 2, 0])
    share = xp.asarray(shares, dtype=facing.dtype)[..., None]
    dipole = (1 - share) * normalised(facing)[..., axes] / math.sqrt(dim)
    omni = xp.broadcast_to(share, (*dipole.shape[:-1], 1))
    return xp.concatenate([omni, dipole], axis=-1) * math.sqrt(sphere_area(dim))


def pattern(name: str | list[str], facing: Float[ArrayLike, "... d"]) -> Float[Any, "... H"]:
    r"""A named first-order pattern, $\zeta(\theta) = a + (1 - a) \, \theta \cdot u$.

    Args:
        name: One for all, or a list with one for each: omni, subcardioid, cardioid, supercardioid,
            hypercardioid or figure-of-eight, for which $a$ is 1, 0.7, 0.5, 0.366, 0.25 and 0.
        facing: $u$ (N, d), where the gain is 1.

    Returns:
        Coefficients (N, d + 1), as `Microphones` takes them.
    """
    facing = checked_directions(facing, "facing")
    if isinstance(name, str):
        return first_order(omni_share(name), facing)
    if facing.shape[:-1] not in ((), (len(name),)):
        raise ValueError(
            f"{len(name)} names need facing of shape ({len(name)}, d), not {facing.shape}."
        )
    return first_order([omni_share(each) for each in name], facing)
