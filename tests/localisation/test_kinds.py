"""Who is counted, and as what, among the sounds of ordinary rooms."""

import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.beams.following import Aim, next_aim
from jaxbeam.localisation.tracker import Tracker
from tests import ordinary
from tests.ordinary import MICS, recorded

RATE = 16000


def source(seed, kind, azimuth, *spans, seconds=8):
    sound = ordinary.played(seed, kind, seconds, RATE)
    return ordinary.heard(ordinary.during(sound, RATE, *spans or [(0, seconds)]), azimuth, RATE)


def azimuths(directions):
    return jb.angles(np.asarray(directions))[0]


def talkers(audio):
    found = jb.locate(audio, MICS, RATE)
    return sorted(azimuths(found.directions[np.equal(found.kinds, "talker")]))


@pytest.mark.slow
def test_two_seconds_among_two_minutes_of_others_are_counted():
    pair = source(0, "talk", 30, (0, 3.5)) + source(1, "talk", 150, (3, 8))
    audio = np.tile(pair, (15, 1))
    audio[64 * RATE : 66 * RATE] = 0.5 * source(2, "talk", 270, seconds=2)
    assert talkers(recorded(audio)) == pytest.approx([30, 150, 270], abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["talk", "song"])
def test_one_who_sways_is_one_talker(kind):
    audio = recorded(source(3, kind, lambda time: 60 + 2 * round(4 * np.sin(1.5 * time))))
    found = jb.locate(audio, MICS, RATE)
    assert found.kinds == ("talker",)
    assert azimuths(found.directions) == pytest.approx([60], abs=8)


@pytest.mark.slow
@pytest.mark.parametrize("decibels", [-5, 5])
def test_motors_are_no_talkers_and_draw_no_beam(decibels):
    motors = sum(source(n, "motor", 45 + 90 * n) for n in range(4)) / 2
    audio = recorded(source(4, "talk", 90, (1, 8)), 10 ** (decibels / 20) * motors)
    assert talkers(audio) == pytest.approx([90], abs=8)
    tracker, aims = Tracker(MICS, RATE), [Aim(jb.unit_vectors(100))]
    for block in np.split(audio, 125):
        aims.append(next_aim(aims[-1], tracker.push(block)))
    assert aims[15].talker is None and aims[-1].talker
    assert azimuths([aim.direction for aim in aims]) == pytest.approx(90, abs=15)


def test_birds_are_no_talkers():
    found = jb.locate(recorded(source(5, "bird", 60), source(6, "talk", 200)), MICS, RATE)
    assert dict(zip(found.kinds, azimuths(found.directions), strict=True)) == pytest.approx(
        {"other": 60, "talker": 200}, abs=4
    )


@pytest.mark.slow
def test_claps_are_still_events():
    places = [60, 90, 210, 300, 60]
    audio = recorded(np.vstack([source(n, "clap", x, seconds=1.5) for n, x in enumerate(places)]))
    found = jb.track(np.roll(audio, RATE // 2, axis=0), MICS, RATE)
    assert talkers(audio) == []
    for n, (times, directions) in enumerate(zip(found.times, found.directions, strict=True)):
        assert times == pytest.approx(0.5 + 1.5 * n, abs=0.1)
        assert azimuths(directions) == pytest.approx(places[n], abs=4)
    assert len(found.times) == 5 and found.channels[0] == found.channels[4] != found.channels[1]


@pytest.mark.slow
def test_a_track_ends_when_its_talker_hands_over_and_has_that_ones_channel():
    audio = recorded(0.5 * source(7, "talk", 270, (0, 3)), source(8, "talk", 30, (3, 8)))
    found = jb.track(audio, MICS, RATE)
    assert found.channels == (1, 0)
    assert found.times[0][-1] == pytest.approx(3, abs=0.4)
    for directions, azimuth in zip(found.directions, (270, 30), strict=True):
        assert azimuths(directions) == pytest.approx(azimuth, abs=4)
