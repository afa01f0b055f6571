from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from jaxbeam.audio.bank import FilterBank
from jaxbeam.io.audio.filter_files import load_filters, save_filters

pytestmark = pytest.mark.filterwarnings("error")

FIXTURES = Path(__file__).parent / "fixtures"
FILTERS = np.exp(-((np.arange(16)[:, None, None] - 8) ** 2) / 4) * np.arange(1, 7).reshape(3, 2) / 8


@pytest.mark.parametrize(("shape", "latency"), [((33, 5, 3), 0), ((8, 1, 1), 120)])
def test_filters_come_back_and_stay_fit_for_a_convolver(tmp_path, rng, shape, latency):
    filters = rng.normal(size=shape).astype(np.float32)
    save_filters(tmp_path / "f.wav", FilterBank(filters, 44100, latency=latency))
    bank = load_filters(tmp_path / "f.wav")
    np.testing.assert_array_equal(bank.filters, filters, strict=True)
    assert (bank.rate, bank.latency) == (44100, latency)
    plain = wavfile.read(tmp_path / "f.wav")[1].reshape(-1, shape[2])
    np.testing.assert_array_equal(plain[-shape[0] :], filters[:, -1])


@pytest.mark.parametrize(
    ("name", "options", "latency"),
    [
        ("filters_format1.wav", {}, 5),
        ("filters_format1.wav", {"inputs": 3, "latency": 0}, 0),
        ("filters_1.0.0.wav", {"inputs": 3}, 8),
        ("filters_1.0.0.wav", {"inputs": 3, "latency": 2}, 2),
    ],
)
def test_released_files_still_open(name, options, latency):
    bank = load_filters(FIXTURES / name, **options)
    np.testing.assert_array_equal(bank.filters, FILTERS.astype(np.float32))
    assert (bank.rate, bank.latency) == (8000, latency)


@pytest.mark.parametrize(
    ("name", "inputs", "message"),
    [
        ("filters_1.0.0.wav", None, "does not say how many inputs"),
        ("filters_1.0.0.wav", 5, "not 5 filters of one length"),
        ("filters_1.0.0.wav", 6, "not centred"),
        ("filters_format1.wav", 6, "for 3 inputs, not 6"),
    ],
)
def test_a_layout_is_never_guessed(name, inputs, message):
    with pytest.raises(ValueError, match=message):
        load_filters(FIXTURES / name, inputs=inputs)


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("jaxbeam filters 2: anything", "upgrade jaxbeam"),
        ("jaxbeam filters 1: inputs=3 taps=16 latency=8", "cut or resampled"),
    ],
)
def test_newer_and_edited_files_are_refused(tmp_path, comment, message):
    with soundfile.SoundFile(tmp_path / "f.wav", "w", 8000, 2) as file:
        file.comment = comment
        file.write(np.zeros((96, 2)))
    with pytest.raises(ValueError, match=message):
        load_filters(tmp_path / "f.wav")
