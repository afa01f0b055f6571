"""Axisymmetric patterns in any dimension, ζ(θ) = Σ_ν d_ν Ψ_ν(θ, φ), and the usual designs."""

import math
import re
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.core.arrays import cast, finite_array, real_dtype
from jaxbeam.field.patterns import first_order, omni_share
from jaxbeam.special.harmonics import harmonic_degrees, harmonics
from jaxbeam.special.sphere import checked_directions, sphere_area

DESIGNS = ("max-directivity:N", "cardioid:N", "max-re:N", "dolph-chebyshev:N[:DB]")
_HIGHEST_ORDER = 30
_DEFAULT_SIDELOBE_DB = 30.0
_LOWEST_SIDELOBE_DB = 200.0


def axisymmetric(
    design: str | Inexact[ArrayLike, " order+1"], facing: Float[ArrayLike, "... d"]
) -> Inexact[Array, "... H"]:
    r"""Harmonic coefficients of a pattern that is symmetric about a direction.

    $$c_{\nu\mu} = d_\nu Y_{\nu\mu}(\varphi)$$

    The named designs are of order N, with gain 1 at $\varphi$:

    - "max-directivity:N": the highest directivity index, 10 log10 H.
    - "cardioid:N": ((1 + cos Θ) / 2)^N, which has no side lobes.
    - "max-re:N": the longest energy vector, ∫ θ ζ² dθ / ∫ ζ² dθ.
    - "dolph-chebyshev:N:DB": the narrowest main lobe with all side lobes DB down (30 if left out).

    Args:
        design: One of those names, or the weights $d_\nu$ (order + 1,).
        facing: The directions $\varphi$, (..., d).

    Returns:
        The coefficients (..., H), as `Microphones` takes them.

    Example:
        ```python
        spot = jb.Microphones([[0, 0, 0]], jb.axisymmetric("max-re:3", [[1, 0, 0]]))
        ```
    """
    facing = checked_directions(facing, "facing")
    dim = facing.shape[-1]
    if isinstance(design, str):
        gains, dtype = design_weights(design, dim), real_dtype(facing)
    else:
        gains = finite_array(design, "design", allow_complex=True)
        dtype = real_dtype(facing, gains)
    if gains.ndim != 1 or not gains.size:
        raise ValueError(
            f"design must be a name or one weight per degree, (order + 1,), not {gains.shape}."
        )
    order = len(gains) - 1
    return cast(gains[harmonic_degrees(dim, order)], dtype) * harmonics(order, facing)


def named_pattern(name: str, facing: Float[ArrayLike, "... d"]) -> Float[Any, "... H"]:
    """A beam's pattern by name: a design such as "max-re:3", or a first-order `pattern`."""
    if _parsed(name) is not None:
        return axisymmetric(name, facing)
    try:
        share = omni_share(name)
    except ValueError as error:
        raise ValueError(f"{str(error).removesuffix('.')}, {', '.join(DESIGNS)}.") from None
    return first_order(share, checked_directions(facing, "facing"))


def design_weights(text: str, dim: int) -> np.ndarray:
    """d_ν for ν = 0..N of a named design, scaled to gain 1 on the axis."""
    from scipy.special import eval_chebyt, eval_jacobi, roots_jacobi

    parsed = _parsed(text)
    if parsed is None:
        raise ValueError(f"Unknown design {text!r}; choose from {', '.join(DESIGNS)}.")
    name, order, sidelobe_db = parsed
    degrees, exponent = np.arange(order + 1), (dim - 3) / 2
    # Gauss's rule in cos Θ, which is exact for the product of two patterns of this order.
    cosines, areas = roots_jacobi(order + 1, exponent, exponent)
    shapes = eval_jacobi(degrees[:, None], exponent, exponent, np.r_[cosines, 1])
    shapes = shapes[:, :-1] / shapes[:, -1:]
    if name == "max-directivity" or order == 0:
        gains = np.ones(order + 1)
    elif name == "max-re":
        gains = shapes[:, np.argmax(cosines)]
    elif name == "cardioid":
        gains = shapes @ (areas * ((1 + cosines) / 2) ** order)
    else:
        peak = math.cosh(math.acosh(10 ** (sidelobe_db / 20)) / (2 * order))
        gains = shapes @ (areas * eval_chebyt(2 * order, peak * np.sqrt((1 + cosines) / 2)))
    return gains * sphere_area(dim) / gains[harmonic_degrees(dim, order)].sum()


def _parsed(text: str) -> tuple[str, int, float] | None:
    """(design, order, side-lobe level). Letter case, spaces and hyphens do not matter."""
    given, *values = text.split(":")
    key = re.sub(r"[\s_-]", "", given.lower())
    form = next((form for form in DESIGNS if form.replace("-", "").startswith(f"{key}:")), None)
    # Without an order, "cardioid" is the first-order pattern of that name.
    if form is None or (key == "cardioid" and not values):
        return None
    name = form.split(":")[0]
    if not 1 <= len(values) <= form.count(":"):
        raise ValueError(f"Write the pattern {text!r} as {form}, such as {name}:3.")
    order = _number(values[0])
    if order not in range(_HIGHEST_ORDER + 1):
        raise ValueError(
            f"The order in {text!r} must be a whole number from 0 to {_HIGHEST_ORDER}, "
            f"such as {name}:3."
        )
    # 30 dB down and a level of -30 dB say the same.
    sidelobe_db = abs(_number(values[1])) if values[1:] else _DEFAULT_SIDELOBE_DB
    if not 0 < sidelobe_db <= _LOWEST_SIDELOBE_DB:
        raise ValueError(
            f"The side lobes in {text!r} must lie more than 0 and at most "
            f"{_LOWEST_SIDELOBE_DB:g} dB down, such as {name}:3:25."
        )
    return name, int(order), sidelobe_db


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
