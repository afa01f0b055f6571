import numpy as np
import pytest
import soundfile

import jaxbeam as jb


def talkers(*names):
    audio = np.tile(np.arange(len(names), dtype=np.float32) / 16, (9, 1))
    return jb.Talkers(audio, None, None, turns=dict.fromkeys(names))


def test_any_name_stays_inside_the_folder_and_apart_from_the_others(tmp_path):
    names = "../up", "/abs", "..", "a\\b:c", "-rf", "NUL", "Zoë", "ZOE\u0308", "张三", "é" * 300, ""
    files = jb.save_talkers(tmp_path / "new", talkers(*names), 8000)
    assert sorted(tmp_path.rglob("*")) == sorted([tmp_path / "new", *files])
    stems = [
        "_._up",
        "_abs",
        "_.",
        "a_b_c",
        "_rf",
        "_NUL",
        "Zoë",
        "ZOE\u0308_",
        "张三",
        "é" * 100,
        "_",
    ]
    assert [file.stem for file in files] == stems
    for number, file in enumerate(files):
        assert soundfile.read(file)[0].tolist() == [number / 16] * 9


def test_a_failure_leaves_the_folder_as_it_was(tmp_path):
    jb.save_talkers(tmp_path, talkers("talker1", "talker2"), 8000)
    before, bad = {file: file.read_bytes() for file in tmp_path.iterdir()}, talkers("talker1", "b")
    bad.audio[:] = [0.5, np.nan]
    with pytest.raises(ValueError, match="nan"):
        jb.save_talkers(tmp_path, bad, 8000)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    with pytest.warns(UserWarning, match="also holds talker2.wav from earlier"):
        jb.save_talkers(tmp_path, talkers("talker1"), 8000)
    with pytest.raises(NotADirectoryError, match="it is a file"):
        jb.save_talkers(tmp_path / "talker1.wav", talkers("a"), 8000)
