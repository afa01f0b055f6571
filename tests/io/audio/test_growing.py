import numpy as np
import soundfile

from jaxbeam.io.audio import writing
from jaxbeam.io.audio.growing import growing_wav


def test_the_file_is_whole_after_every_block_and_turns_into_rf64(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(writing, "_RIFF_LIMIT", 2000)
    audio, path, kinds = rng.normal(size=(300, 3)).astype(np.float32), tmp_path / "out.wav", []
    with growing_wav(path, 8000, 3) as write:
        for end in (100, 200, 300):
            write(audio[end - 100 : end])
            np.testing.assert_array_equal(soundfile.read(path, dtype="float32")[0], audio[:end])
            kinds.append(path.read_bytes()[:4])
    assert kinds == [b"RIFF", b"RF64", b"RF64"]
