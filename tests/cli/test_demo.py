import re

import numpy as np
import pytest
import soundfile

from jaxbeam.cli import demo, demo_room
from tests.reference import error_db
from tests.separation.scenes import sdr


@pytest.mark.slow
def test_the_demo_separates_its_sounds_as_the_commands_do(command, tmp_path):
    result = command("demo", "-o", tmp_path / "new")
    folder = tmp_path / "new"
    printed = [float(level) for level in re.findall(r"(\S+) dB in its beam", result.out)]
    assert result.status == 0
    assert len(printed) == 2
    assert min(printed) > 15
    assert (folder / "demo-picture.png").read_bytes().startswith(b"\x89PNG")

    arguments = "--array", folder / "demo-array.csv", "--look", 30, "--look", -70
    command("beam", folder / "demo-recording.wav", *arguments, "-o", tmp_path / "beams.wav")
    beams, rate = soundfile.read(tmp_path / "beams.wav")
    sounds = {"melody": demo._melody, "chirps": demo._chirps}
    for beam, level, (name, sound) in zip(beams.T, printed, sounds.items(), strict=True):
        np.testing.assert_allclose(soundfile.read(folder / f"demo-{name}.wav")[0], beam, atol=1e-5)
        # What is left of the other sound is all the error there is.
        assert abs(error_db(beam, sound(np.arange(len(beam)) / rate)) + level) < 1

    printed = [float(level) for level in re.findall(r"(\S+) dB once separated", result.out)]
    for name, dry, level in zip(demo_room.VOICES, demo_room.simulate()[0], printed, strict=True):
        heard = soundfile.read(folder / f"demo-room-{name}.wav")[0]
        assert level > 15
        assert abs(sdr(dry, heard, 512) - level) < 1


def test_a_file_is_no_folder(command, tmp_path):
    (tmp_path / "taken").write_text("mine")
    assert "is a file" in command("demo", "-o", tmp_path / "taken").err
    assert (tmp_path / "taken").read_text() == "mine"
