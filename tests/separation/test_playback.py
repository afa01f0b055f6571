"""`separate` under the device's own loudspeaker."""

import numpy as np
import pytest
from scipy.signal import oaconvolve

import jaxbeam as jb
from jaxbeam.audio.channels import channels_of
from jaxbeam.separation.playback import without_echo
from tests.separation.scenes import LOOKS, MICS, RATE, in_room, level, sdr, under_echo, voice


def cancelled(audio, played):
    count = audio.shape[1]
    with without_echo(channels_of(audio, count), count, played, RATE) as (left, own):
        return np.concatenate(list(left.blocks(5000))), own.echo


@pytest.mark.parametrize(("delay", "channels"), [(0, 1), (1990, 1), (-1500, 1), (700, 2)])
def test_the_echo_of_known_filters_goes_and_the_rest_stays(delay, channels, rng):
    played = rng.normal(size=(12 * RATE, channels)) @ np.triu(np.ones((channels, channels)))
    played[4 * RATE : 6 * RATE] = played[: RATE // 2] = played[-RATE // 2 :] = 0
    filters = (
        0.1 * rng.normal(size=(800, channels, 3)) * np.exp(-np.arange(800) / 150)[:, None, None]
    )
    filters[0] = 1
    echo = oaconvolve(np.roll(played, delay, axis=0)[..., None], filters, axes=0).sum(axis=1)
    talker = np.tile(voice(0), 2)[:, None] * [1, 0.5, -1]
    talker *= 0.1 * echo.std() / talker.std()
    left, found = cancelled(1e-3 * (echo[: len(talker)] + talker), 0.1 * played)
    assert found.delay == delay
    assert level(1e3 * left - talker, talker) < -20


@pytest.mark.parametrize("loudness", [0, 1])
def test_playback_that_is_not_heard_changes_nothing(loudness):
    audio = in_room(voice(0)).astype("f")
    with pytest.warns(UserWarning, match="no echo of the playback"):
        left, _ = cancelled(audio, loudness * voice(1))
    np.testing.assert_array_equal(left, audio)


def test_a_playback_that_dies_away_leaves_the_filters_as_they_were():
    played = np.concatenate([voice(1), 1e-30 * np.tile(voice(1), 5)])
    left, echo = cancelled(audio := under_echo(0 * played, played, 100), played)
    assert np.isfinite(echo.bank.filters).all() and np.isfinite(echo.sums.weighted).all()
    np.testing.assert_allclose(left[-RATE:], audio[-RATE:], atol=1e-8)


def test_clipped_microphones_are_named():
    audio = under_echo(voice(0), voice(1), 100)
    audio[:, 2] = audio[:, 2].clip(-2 * audio.std(), 2 * audio.std())
    with pytest.warns(UserWarning, match="channel 3 .* clipped, so some echo is left"):
        cancelled(audio, voice(1))


@pytest.mark.slow
def test_the_talker_comes_out_and_the_loudspeaker_gets_no_channel():
    audio = under_echo(voice(0), voice(1), 1234)
    assert sdr(voice(0), audio[:, 0]) < -15
    found = jb.separate(audio, MICS, RATE, playback=voice(1))
    assert found.kinds == ("talker",) and abs(jb.angles(found.directions[0])[0] - 40) < 8
    assert sdr(voice(0), found.audio[:, 0]) > 12
    given = jb.separate(audio, MICS, RATE, LOOKS[:1], playback=voice(1))
    assert given.audio.shape[1] == 1 and sdr(voice(0), given.audio[:, 0]) > 12


@pytest.mark.parametrize(
    ("shape", "message"),
    [((100,), "100 samples, and the recording"), ((24000, 3), "mono or stereo")],
)
def test_playback_of_another_shape_is_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        jb.separate(in_room(voice(0)), MICS, RATE, playback=np.ones(shape))
