"""Ambisonics as microphones: harmonic patterns at one point."""

import math

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import (
    namespace,
    whole_number,
)
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.placement import one_point
from jaxbeam.special.harmonics import harmonic_degrees

HIGHEST_ORDER = 20
_LETTERS = "WYZXVTRSUQOMKLNP"  # the customary names, in ACN order
_MOST_NAMED = 12
# What a .amb file of so many channels holds. Some leave out height at the higher orders.
FUMA_CHANNELS = {
    len(letters): letters
    for letters in (
        *("WXY", "WXYZ", "WXYUV", "WXYZUV", "WXYUVPQ", "WXYZUVPQ"),
        *("WXYZRSTUV", "WXYZRSTUVPQ", "WXYZRSTUVKLMNOPQ"),
    )
}
# Squared gains over SN3D: every pattern peaks at 1, but for W.
_FUMA_POWERS = {"W": 1 / 2, "XYZRK": 1, "STUV": 4 / 3, "LM": 45 / 32, "NO": 9 / 5, "PQ": 8 / 5}


def ambisonic_microphones(order: int, at: Float[ArrayLike, "*one 3"] | None = None) -> Microphones:
    """The (order + 1)² channels of AmbiX as microphones `at` one point, by default the origin.

    Channel ν² + ν + μ (ACN) has the pattern √(4π / (2ν + 1)) Y_νμ (SN3D), so that a unit wave from
    +x gives [1, 0, 0, 1] at order 1.
    """
    if whole_number(order, "order") > HIGHEST_ORDER:
        raise ValueError(
            f"Ambisonic order {order} is past the limit of {HIGHEST_ORDER}; order N has (N + 1)² "
            "channels, and an array resolves no more of them than it has microphones."
        )
    point = np.zeros((1, 3)) if at is None else one_point(at, 3)
    gains = np.sqrt(4 * np.pi / (2 * harmonic_degrees(3, order) + 1)).astype(point.dtype)
    return Microphones(namespace(point).tile(point, (len(gains), 1)), np.diag(gains))


def fuma_microphones(letters: str) -> Microphones:
    """The channels of Furse-Malham B-format with these names, such as "WXYZ", at the origin."""
    rows = [_LETTERS.index(letter) for letter in letters]
    powers = {letter: power for group, power in _FUMA_POWERS.items() for letter in group}
    ambix = ambisonic_microphones(math.isqrt(max(rows)))[np.array(rows)]
    gains = np.sqrt([powers[letter] for letter in letters])
    return Microphones(ambix.positions, gains[:, None] * ambix.directivity)


def component_names(chosen: np.ndarray) -> str:
    """Words for the channels that the mask `chosen` marks, such as "Z (ACN 2), order 2"."""
    degrees = harmonic_degrees(3, math.isqrt(len(chosen)) - 1)
    whole = len(chosen)  # where the run of whole orders at the end begins
    while whole > 4 and chosen[degrees == degrees[whole - 1]].all():
        whole = degrees[whole - 1] ** 2
    singles = np.flatnonzero(chosen[:whole])
    names = [f"{_LETTERS[n]} (ACN {n})" if n < len(_LETTERS) else f"ACN {n}" for n in singles]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} more up to ACN {singles[-1]}"]
    if whole < len(chosen):
        low, high = degrees[whole], degrees[-1]
        orders = f"order {low}" if low == high else f"orders {low} to {high}"
        names.append(f"all of {orders} (ACN {whole} to {len(chosen) - 1})")
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
