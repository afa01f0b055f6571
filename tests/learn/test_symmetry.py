"""Directions that sound alike, peaks, and refinement, against geometry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxbeam as jb
from jaxbeam.learn.manifold import ArrayManifold
from jaxbeam.learn.symmetry import Symmetry, symmetry_of
from jaxbeam.localisation.grid import DirectionGrid
from jaxbeam.special.peaks import highest
from jaxbeam.special.sphere import spread

K = np.array([20.0, 60])


@pytest.mark.parametrize(
    ("extent", "copies"), [((1, 1, 1), 1), ((1, 0, 1), 2), ((0, 1, 0), 8), ((1, 0), 2)]
)
def test_images_of_a_direction_arrive_with_its_delays(rng, extent, copies):
    positions = rng.uniform(-0.1, 0.1, (6, len(extent))) * extent
    symmetry, directions = (
        symmetry_of(ArrayManifold(jb.Microphones(positions), 60, 2), K),
        spread(5, len(extent)),
    )
    images = symmetry.images(directions)
    assert len(np.unique(images[1].round(6), axis=0)) == copies
    assert_allclose(np.linalg.norm(images, axis=-1), 1, atol=1e-6)
    assert_allclose((images - directions[:, None]) @ positions.T, 0, atol=1e-6)
    assert_allclose(symmetry.resolved(len(extent)), np.diag(extent), atol=1e-6)


def test_a_peak_is_refined_off_the_grid():
    grid, top = DirectionGrid(np.radians(8), Symmetry()), jb.unit_vectors(33.3, 12.7)
    found = grid.refined(grid.directions[np.argmax(grid.directions @ top)], lambda at: at @ top)
    assert np.degrees(np.arccos(found @ top)) < 0.5
    (found,), _ = grid.peaks(np.exp(5 * grid.directions @ top), 3)
    assert np.degrees(np.arccos(found @ top)) < 0.1


def test_the_highest_directions_keep_apart():
    directions, values = jb.unit_vectors([0, 5, 40, 90]), np.array([2, 3, 1, 9])
    assert list(highest(directions, values, values < 9, np.radians(10), 4)) == [1, 2]
