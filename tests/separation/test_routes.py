from types import SimpleNamespace

import numpy as np

import jaxbeam as jb
from jaxbeam.separation.routes import routes_of, with_bystanders


def tracks(*pieces):
    """Each piece is (start, end, level, azimuths spread evenly over that time)."""
    times = [np.arange(start, end, 0.032) for start, end, *_ in pieces]
    pairs = list(zip(times, pieces, strict=True))
    azimuths = [np.interp(t, np.linspace(p[0], p[1], len(p[3])), p[3]) for t, p in pairs]
    levels = [np.full(len(t), p[2]) for t, p in pairs]
    return SimpleNamespace(times=times, directions=[*map(jb.unit_vectors, azimuths)], levels=levels)


def test_swaying_or_hopping_between_two_talkers_is_no_walk():
    assert routes_of(tracks((0, 20, 0, [30, 38, 25, 33]), (0, 9, 0, [90] * 9 + [150] * 9))) == []


def test_a_walker_resumes_after_a_pause_and_a_clap_is_nobody():
    pieces = (0, 4, -20, [320, 400]), (1, 3, -30, [180]), (2, 2.1, 0, [90]), (9, 12, -20, [50, 90])
    walker, sitter = routes_of(tracks(*pieces, (8, 11, -30, [183])))
    azimuths = [jb.angles(walker.at(seconds))[0] for seconds in (-1, 2.5, 6.5, 20)]
    np.testing.assert_allclose(azimuths, [320, 10, 45, 90], atol=1)
    np.testing.assert_allclose([walker.energy, sitter.energy], [7e-2, 5e-3], rtol=0.02)


def test_a_located_source_joins_unless_it_is_the_walker():
    walking = routes_of(tracks((0, 5, -20, [0, 90])))
    first, second = with_bystanders(walking, jb.unit_vectors([45, 200]), np.ones(2))
    np.testing.assert_allclose(first.at(3), jb.unit_vectors(200))
    assert second is walking[0]
