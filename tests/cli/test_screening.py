import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from tests.diagnosis.test_health import CLOUD, RATE, wave


@pytest.fixture
def take(rng, tmp_path):
    """A wave at the microphones, and at the origin."""
    np.save(tmp_path / "array.npy", CLOUD)
    spectrum = np.fft.rfft(wave(rng, np.r_[CLOUD, [[0, 0, 0]]], jb.unit_vectors(40)), axis=0)
    spectrum[: RATE // 100] = spectrum[3 * RATE // 8 :] = 0
    audio = np.fft.irfft(spectrum, axis=0)
    return audio[:, :8], audio[:, 8]


@pytest.fixture
def beam(command, tmp_path):
    def run(audio, *more):
        soundfile.write(tmp_path / "take.wav", audio, RATE, "FLOAT")
        files = tmp_path / "take.wav", "--array", tmp_path / "array.npy", "-o", tmp_path / "out.wav"
        done = command("beam", *files, "--look", 40, *more)
        assert done.status == 0, done.err
        return soundfile.read(tmp_path / "out.wav")[0], done.err

    return run


def error_db(beam, source):
    return 10 * np.log10(np.mean((beam - source)[200:-200] ** 2) / np.mean(source**2))


def test_a_hissing_channel_is_left_out_unless_kept(take, beam, rng, tmp_path):
    audio, source = take
    output, said = beam(audio)
    assert "warning" not in said and error_db(output, source) < -30
    audio[:, 1] += rng.normal(0, 0.15, RATE)
    output, said = beam(audio, "--save-filters", tmp_path / "filters.wav")
    assert said.count("warning") == 1 and "channel 2 (counting from 1) is hissing" in said
    assert error_db(output, source) < -30
    filters = soundfile.read(tmp_path / "filters.wav")[0].reshape(8, -1)
    assert filters.any(axis=1).tolist() == [n != 1 for n in range(8)]
    output, said = beam(audio, "--keep-faulty")
    assert "channel 2" in said and "Going on" not in said and error_db(output, source) > -10


def test_a_dying_channel_is_left_out(take, beam):
    audio, source = take
    audio[RATE // 2 :, 1] = 0
    output, said = beam(audio)
    assert "channel 2 (counting from 1) is dead from about 0.5" in said
    assert error_db(output, source) < -30


def test_the_remedy_for_a_swap_counts_the_files_channels_and_works(take, beam):
    audio, source = take
    audio = np.c_[source, audio[:, [0, 4, 2, 3, 1, 5, 6, 7]]]
    _, said = beam(audio, "--channels", "2-9")
    assert "channels 3 and 6 (counting from 1) look swapped; --channels 2,6,4,5,3,7,8,9" in said
    output, said = beam(audio, "--channels", "2,6,4,5,3,7,8,9")
    assert "warning" not in said and error_db(output, source) < -30


def test_offsets_do_not_click(take, beam, rng):
    audio = take[0] * np.hanning(RATE)[:, None] / 10
    shifted, said = beam(audio + rng.normal(-0.05, 0.01, 8))
    assert "warning" not in said
    np.testing.assert_allclose(shifted, beam(audio)[0], atol=1e-4)
