import jax
import numpy as np

import jaxbeam as jb


def test_angles_have_a_gradient_of_zero_at_the_poles_and_the_right_one_beside_them():
    points = np.array([[0, 0, 2.0], [0, 0, -1], [0, 1e-6, 1]])
    np.testing.assert_allclose(jb.angles(points), [[0, 0, 90], [90, -90, 90]], atol=1e-4)
    azimuth, elevation = np.radians(jax.vmap(jax.jacrev(jb.angles))(points))
    np.testing.assert_allclose(azimuth, [[0, 0, 0], [0, 0, 0], [-1e6, 0, 0]])
    np.testing.assert_allclose(elevation, [[0, 0, 0], [0, 0, 0], [0, -1, 1e-6]], atol=1e-9)
