"""Talkers who take turns, on four microphones, with nothing given."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import jaxbeam as jb
from tests import ordinary
from tests.ordinary import MICS, recorded
from tests.separation.scenes import level, sdr

RATE, SECONDS = 8000, 15
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The array is flat")]


def sound(seed, *spans, kind="talk"):
    return ordinary.during(ordinary.played(seed, kind, SECONDS, RATE), RATE, *spans or [(0, 99)])


def heard(sounds, azimuths):
    return recorded(*map(ordinary.heard, sounds, azimuths, [RATE] * len(sounds)))


def nearest(found, azimuths):
    return np.argmax(jb.unit_vectors(np.array(azimuths)) @ found.directions.T, axis=1)


def gain(dry, talker, audio):
    return sdr(dry, talker, 256) - sdr(dry, audio[:, 0], 256)


@pytest.mark.study
def test_six_take_turns_on_four_microphones():
    azimuths, spans = range(10, 360, 60), [(2.4 * n, 2.4 * n + 3) for n in range(6)]
    dry = [*map(sound, range(6), spans)]
    found = jb.separate(audio := heard(dry, azimuths), MICS, RATE)
    assert found.kinds == ("talker",) * 6
    for own, span, channel in zip(dry, spans, nearest(found, azimuths), strict=True):
        assert gain(own, found.audio[:, channel], audio) > 6
        np.testing.assert_allclose(found.turns[f"talker{channel + 1}"], [span], atol=0.6)


def test_a_fan_gets_a_channel_only_if_asked_and_turns_may_be_given_beside_it():
    dry, turns = sound(0, (1, 6), (10, 14)), {"Ada": [[1, 6], [10, 14]]}
    audio = heard([dry, sound(1, kind="motor")], [100, 220])
    with pytest.warns(UserWarning, match="Steady noise from 2[12]"):
        alone = jb.separate(audio, MICS, RATE)
    both = jb.separate(audio, MICS, RATE, sources=2, mute=True, denoise=True)
    guided = jb.separate(audio, MICS, RATE, turns=turns)
    assert (alone.kinds, both.kinds, [*guided.turns]) == (("talker",), ("talker", "other"), ["Ada"])
    plain, filtered, given = (gain(dry, x.audio[:, 0], audio) for x in (alone, both, guided))
    assert min(plain, given) > 10 and filtered > plain + 2
    np.testing.assert_allclose(both.levels, 10 * np.log10(np.mean(both.audio**2, 0)), atol=0.01)
    talker, fan = both.audio[7 * RATE : 9 * RATE].T
    assert not talker.any() and level(fan, both.audio[:, 1]) > -1


def test_a_second_source_that_is_not_there_comes_last():
    with pytest.warns(UserWarning, match="1 stood out"):
        found = jb.separate(heard([sound(2)], [60]), MICS, RATE, sources=2)
    assert found.kinds == ("talker", "other") and nearest(found, [60]) == 0
    assert found.levels[1] < found.levels[0] - 10


def test_birds_come_out_with_no_more_wind_than_the_channels_mean():
    audio = heard([sound(n, kind="bird") for n in (0, 1)], [60, 200])
    wind = np.random.default_rng(2).normal(size=audio.shape)
    audio += 0.3 * sosfilt(butter(2, 150, fs=RATE, output="sos"), wind, axis=0)
    found, bass = jb.separate(audio, MICS, RATE), butter(4, [100, 500], "bp", fs=RATE, output="sos")
    assert found.kinds == ("other", "other")
    assert max(level(x, sosfilt(bass, audio.mean(1))) for x in sosfilt(bass, found.audio.T)) < 0


@pytest.mark.study
def test_a_talker_keeps_one_channel_while_the_array_turns():
    audio = heard([sound(3)], [lambda time: 3 * round(np.interp(time, [6, 8], [30, 0]))])
    assert jb.separate(audio, MICS, RATE).kinds == ("talker",)


@pytest.mark.study
def test_a_walker_at_the_end_costs_a_seated_talker_nothing_before():
    seated, early = sound(4), slice(9 * RATE)
    gains = []
    for azimuth in 180, lambda time: 3 * round(np.interp(time, [11, 15], [60, 90])):
        audio = heard([seated, sound(5, (11, 15))], [60, azimuth])
        found = jb.separate(audio, MICS, RATE)
        assert found.kinds == ("talker", "talker")
        gains.append(gain(seated[early], found.audio[early, nearest(found, [60])[0]], audio[early]))
    assert gains[1] > gains[0] - 1


def test_a_singer_who_sways_with_an_even_vibrato_is_within_a_decibel_of_the_fixed_beam():
    dry = sound(0, kind="song")
    audio = heard([dry], [lambda time: 60 + 2 * round(4 * np.sin(1.5 * time))])
    (singer,) = jb.separate(audio, MICS, RATE).audio.T
    beam = jb.apply_filters(audio, jb.beam_filters(MICS, jb.unit_vectors([60]), RATE))[:, 0]
    assert gain(dry, singer, audio) > gain(dry, beam, audio) - 1 > 2
