from types import SimpleNamespace

import pytest

import jaxbeam as jb
from jaxbeam.beams.following import Aim, next_aim

AIM = Aim(jb.unit_vectors(0), talker=1)


def talker(number, azimuth, level, is_talker=True, silence=0.0):
    direction = jb.unit_vectors(azimuth)
    return SimpleNamespace(
        number=number, direction=direction, level=level, is_talker=is_talker, silence=silence
    )


@pytest.mark.parametrize(
    ("talkers", "azimuth"),
    [
        ([], 0),
        ([talker(1, 1, -20)], 0),
        ([talker(1, 10, -20)], 10),
        ([talker(2, 90, -18), talker(1, 0, -20)], 0),
        ([talker(2, 90, -16), talker(1, 0, -20)], 90),
        ([talker(2, 90, 0, is_talker=False), talker(1, 0, -20)], 0),
        ([talker(2, 90, -40, silence=2)], 0),
        ([talker(1, 10, -40, silence=2)], 0),
    ],
    ids=[
        "nobody",
        "jitter",
        "a move",
        "a rival",
        "a louder one",
        "a clap",
        "one long silent",
        "a drift",
    ],
)
def test_what_moves_the_beam(talkers, azimuth):
    assert next_aim(AIM, talkers).direction == pytest.approx(jb.unit_vectors(azimuth))
