import jax
import numpy as np
import pytest

from jaxbeam.separation.crosstalk import without_crosstalk
from tests.reference import error_db

FRAMES = np.arange(500)
SPEAKS = np.array([FRAMES < 250, FRAMES >= 250, 0 * FRAMES, 0 * FRAMES])


def cleaned(outputs, are_talkers=(True,) * 4):
    presence, valid = 0.5 * SPEAKS.astype("f"), np.ones(len(FRAMES), "f")
    return jax.jit(without_crosstalk)(outputs.astype("F"), presence, valid, np.array(are_talkers))


@pytest.fixture
def dry(rng):
    """Two talkers in turn, whose syllables rise 30 dB over the noise, and two who are silent."""
    sound, noise = rng.normal(size=(2, 8, 4, len(FRAMES), 2)) @ [1, 1j]
    return sound * np.sin(FRAMES / 5) ** 2 * SPEAKS + 0.01 * noise


def leaking(dry):
    """The second talker sways, and leaks into the first one's output, partly two frames late."""
    outputs, sway = dry.copy(), np.exp(1j * np.sin(FRAMES / 40))
    outputs[:, 0] += 0.2 * sway * (dry[:, 1] + 0.5j * np.roll(dry[:, 1], 2, axis=-1))
    return outputs


def test_a_leak_that_changes_is_cancelled_and_the_talkers_pass(dry):
    found = cleaned(outputs := leaking(dry))
    assert error_db(found[:, 0], dry[:, 0]) < error_db(outputs[:, 0], dry[:, 0]) - 10
    assert error_db(found[:, 1], dry[:, 1]) < -30


def test_a_source_that_is_no_talker_is_left_alone(dry):
    found = cleaned(outputs := leaking(dry), [False, True, True, True])
    np.testing.assert_array_equal(found[:, 0], outputs[:, 0].astype("F"))
