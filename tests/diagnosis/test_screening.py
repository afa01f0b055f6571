"""Whatever listens to a recording checks its channels, in the same pass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxbeam as jb
from jaxbeam.audio.channels import Channels
from tests.diagnosis.test_health import CLOUD, RATE, wave

MICS, SOURCE, LEVEL = jb.Microphones(CLOUD), jb.unit_vectors(40, 10), 20 * np.log10(0.05)


def mapped(audio, **options):
    found = jb.map_sources(audio, MICS, RATE, 20 * SOURCE[None], method="conventional", **options)
    return found.levels[0]


LEVELS = {
    "locate": lambda audio, **options: jb.locate(audio, MICS, RATE, **options).levels[0],
    "track": lambda audio, **options: np.median(jb.track(audio, MICS, RATE, **options).levels[0]),
    "map": mapped,
    # The level is the channel's, and prediction takes 1.8 dB from steady noise.
    "separate": lambda audio, **options: jb.separate(audio, MICS, RATE, **options).levels[0] + 1.8,
}


def counted(audio, passes):
    def blocks(size):
        passes.append(size)
        return (audio[start : start + size] for start in range(0, len(audio), size))

    return Channels(blocks, len(audio))


@pytest.mark.parametrize("task", ["locate", "track", "map"])
def test_dead_and_hissing_channels_are_left_out_unless_kept(rng, task):
    audio = wave(rng, CLOUD, SOURCE) * (np.arange(8) != 2)
    audio[:, 5] += rng.normal(0, 0.15, RATE)
    with pytest.warns(UserWarning, match="Going on without") as caught:
        assert_allclose(LEVELS[task](audio), LEVEL, atol=0.4)
    assert [str(each.message).split(" is ")[1][:4] for each in caught] == ["dead", "hiss"]
    with pytest.warns(UserWarning, match="dead|hissing") as caught:
        assert LEVELS[task](audio, keep_faulty=True) < LEVEL - 1
    assert "Going on" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("task", "expected"),
    [("locate", 1), ("track", 1), ("map", 1), pytest.param("separate", 3, marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("error")
def test_a_healthy_recording_is_analysed_in_one_pass(rng, task, expected):
    passes = []
    assert_allclose(LEVELS[task](counted(wave(rng, CLOUD, SOURCE), passes)), LEVEL, atol=0.4)
    assert len(passes) == expected  # levelling and separating then take one each


def test_a_file_draws_one_warning_with_its_own_channel_numbers(rng, tmp_path):
    audio = wave(rng, CLOUD, SOURCE) * (np.arange(8) != 2)
    jb.save_recording(tmp_path / "take.wav", np.c_[audio[:, :1], audio], RATE)
    with pytest.warns(UserWarning, match="channel 4 .* is dead") as caught:
        LEVELS["locate"](jb.open_recording(tmp_path / "take.wav", channels=range(1, 9)))
    assert len(caught) == 1
