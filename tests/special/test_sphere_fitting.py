import numpy as np
import pytest

from jaxbeam.special.fitting import area_weights, harmonic_basis, harmonic_fit
from jaxbeam.special.sphere import quadrature, unit_vectors

AZIMUTH, ELEVATION = (a.ravel() for a in np.meshgrid(range(0, 360, 30), range(-75, 90, 30)))
DIRECTIONS = unit_vectors(AZIMUTH, ELEVATION)


def test_area_weights_of_an_equiangular_grid():
    bands = np.sin(np.radians(ELEVATION + 15)) - np.sin(np.radians(ELEVATION - 15))
    weights = area_weights(DIRECTIONS)
    assert weights.sum() == pytest.approx(4 * np.pi)
    np.testing.assert_allclose(weights, bands * 2 * np.pi / 12, rtol=0.05)
    repeated = area_weights(np.vstack([DIRECTIONS, DIRECTIONS[:1]]))
    np.testing.assert_allclose(repeated[[0, -1, 1]], weights[[0, 0, 1]] * [0.5, 0.5, 1])


def test_the_fit_recovers_a_polynomial():
    def function(u):
        return u[:, 0] * u[:, 1] + 1j * u[:, 2] ** 3

    nodes, weights = quadrature(3, 12)
    exact = function(nodes) * weights @ harmonic_basis(5, nodes)
    np.testing.assert_allclose(function(DIRECTIONS) @ harmonic_fit(DIRECTIONS, 5), exact, atol=1e-4)
