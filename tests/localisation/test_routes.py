import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.learn.symmetry import Symmetry
from jaxbeam.localisation.paths import Course
from jaxbeam.localisation.phrases import Phrases
from jaxbeam.localisation.routes import route_during, routes_of

FLAT = Symmetry(side=np.array([0.0, 0, 1]))


def along(step, start, end, azimuths):
    times = np.arange(start, end, step)
    spread = np.linspace(start, end, len(azimuths))
    return times, jb.unit_vectors(np.interp(times, spread, azimuths))


def phrases(*pieces, weight=3.0, vowel=0.6, length=6.0):
    """Each piece is (start, end, azimuths spread evenly over that time)."""
    times, directions = map(np.concatenate, zip(*(along(0.25, *x) for x in pieces), strict=True))
    same = np.outer([weight, vowel, length], np.ones(len(times)))
    return Phrases(times, directions, *same).take(np.argsort(times))


def course(*piece, is_heard=True):
    times, directions = along(0.032, *piece)
    return Course(times, directions, 0 * times, directions * is_heard)


def found(heard, picked=(), courses=()):
    picked = jb.unit_vectors(np.array(picked, float)).reshape(-1, 3)
    return routes_of(heard, picked, list(courses), FLAT, add=True)


def azimuths(routes, seconds=0):
    return sorted(round(float(jb.angles(route.at(seconds))[0])) for route in routes)


def test_two_seconds_in_an_hour_get_a_seat():
    heard = phrases((0, 1800, [30]), (1800, 1802, [270]), (1802, 3600, [150]))
    routes = found(heard, [30, 150])
    assert azimuths(routes) == [30, 150, 270]
    assert {route.kind for route in routes} == {"talker"}


def test_strays_do_not_add_up_to_a_seat_in_an_hour():
    strays = phrases(*((t, t + 0.1, [200]) for t in range(0, 3600, 20)), weight=1.0)
    assert found(strays) == []


def test_one_who_sways_has_one_seat_but_neighbours_have_two():
    assert azimuths(found(phrases((0, 20, [50, 70] * 4 + [50])), [51, 69])) == [60]
    assert azimuths(found(phrases((0, 9, [50]), (9, 20, [70])), [50, 70])) == [50, 70]


@pytest.mark.parametrize("change", [{"vowel": 0.02}, {"length": 1.2}], ids=["birds", "knocks"])
def test_lively_sound_that_is_no_speech_is_other(change):
    lively, fan = found(phrases((0, 20, [50]), **change), [50, 200])
    assert (lively.kind, lively.is_lively, fan.kind, fan.is_lively) == (
        "other",
        True,
        "other",
        False,
    )


def test_a_track_that_hops_unheard_is_no_walk():
    heard, hop = phrases((0, 4, [30]), (6, 9, [90])), course(4, 6, [30, 90], is_heard=False)
    assert azimuths(found(heard, [30, 90], [hop])) == [30, 90]


def test_a_track_that_echoes_lead_over_the_top_of_a_flat_array_is_no_walk():
    times, turn = np.arange(4, 7, 0.032), np.radians(np.linspace(20, 160, 94))
    arch = np.c_[np.cos(turn), 0 * turn, np.sin(turn)]
    heard = phrases((0, 4, [0]), (7, 9, [180]))
    assert azimuths(found(heard, [0, 180], [Course(times, arch, 0 * times, arch)])) == [0, 180]


def test_a_walker_takes_both_seats_and_passes_a_talker_who_keeps_hers():
    walk = 5, 9, [20, 140]
    heard = phrases((0, 5, [15]), walk, (9, 15, [140]), (0, 15, [80]))
    walker, sitter = found(heard, [15, 50, 80, 110, 140], [course(*walk)])
    assert [azimuths([walker], seconds) for seconds in (0, 6.5, 20)] == [[15], [65], [140]]
    assert azimuths([sitter], 7) == [80]


def test_given_turns_pick_whoever_is_heard_in_them_and_not_outside():
    heard = phrases((0, 20, [30]), (5, 8, [200]))
    assert azimuths([route_during(np.array([[5, 8]]), [], heard, FLAT, 20)]) == [200]
    assert azimuths([route_during(np.array([[9, 20]]), [], heard, FLAT, 20)]) == [30]
    assert route_during(np.array([[21, 22]]), [], heard, FLAT, 30) is None
