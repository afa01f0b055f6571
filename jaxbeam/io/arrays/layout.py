"""Ideal capsules, as a table, a geometry file or a preset describes them."""

from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """Positions (N, 3) in metres, and harmonic coefficients (N, H) unless all are omnis."""

    positions: np.ndarray
    directivity: np.ndarray | None = None
    unit_stated: bool = False
    rigid_sphere: bool = False
