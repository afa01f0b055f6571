import numpy as np
import pytest

import jaxbeam as jb


def row(onset, duration, name="A", file="take"):
    return f"SPEAKER {file} 1 {onset} {duration} <NA> <NA> {name} <NA> <NA>\n"


TEXT = row(5, 1.5, "Zoë") + row(0.25, 2, "007") + row(1, 1, "Zoë")
TURNS = [("Zoë", [[1, 2], [5, 6.5]]), ("007", [[0.25, 2.25]])]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my take.rttm"


@pytest.fixture
def loaded(path):
    def load(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return [(name, spans.tolist()) for name, spans in jb.load_turns(path, **options).items()]

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(loaded, encoding):
    assert loaded(TEXT, encoding) == TURNS


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" <NA>\n", "\n"),
        (" <NA> <NA>\n", " 0.93 NA\n"),
        (" ", "\t"),
        (" ", "  \t"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\n\n \n"),
        ("\n", "\n\ufeff"),
        ("\n", " ;; a remark\n"),
        ("\n", f"\n;; {row(9, 1)}# {row(9, 1)}"),
        ("\n", "\nSPKR-INFO take 1 <NA> <NA> <NA> unknown B <NA>\nLEXEME x 1 9 1 so lex B <NA>\n"),
        ("SPEAKER", " speaker"),
        ("\nSPEAKER", "\n\uff33PEAKER"),  # a full-width S
        (".", ","),
    ],
)
def test_spellings(loaded, old, new):
    assert loaded(TEXT.replace(old, new)) == TURNS


def test_names_are_untouched(loaded):
    names = ["1", "1.0", "NA", "#2", "ﬁ–²", "a", "A", '"x"']
    assert [name for name, _ in loaded("".join(row(0, 1, name) for name in names))] == names
    assert loaded(row(0, 1).replace(" ", "\t").replace("\tA\t", "\tA B\t")) == [("A B", [[0, 1]])]


def test_overlaps_are_merged_and_touching_turns_are_not(loaded):
    spans = (0.3, 1), (0.1, 0.2), (2, 5), (3, 1), (6, 2), (9, 0)
    text = "".join(row(*each) for each in spans) + row(2, 1, "B") + row(2, 0, "C")
    assert loaded(text) == [("A", [[0.1, 0.3], [0.3, 1.3], [2, 8]]), ("B", [[2, 3]])]


def test_picking_a_recording(loaded):
    ids = "ES2002", "ES2002a", "S02", "S02_U01", "my_take"
    text = "".join(row(0, 1, name=each, file=each) for each in ids)
    picks = {"ES2002a.Array1-01": "ES2002a", "S02_U01": "S02_U01", "S02_U02": "S02"}
    for given, meant in (picks | {"my take": "my_take", "my take-1": "my_take"}).items():
        assert loaded(text, recording=given) == [(meant, [[0, 1]])]
    for given, why in {None: "say which", "ES2002b": "none", "S02_U01.CH1": "S02 or S02_"}.items():
        with pytest.raises(ValueError, match=f"{', '.join(ids)}.*{why}"):
            loaded(text, recording=given)
    assert loaded(TEXT, recording="another") == TURNS


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (row(-1, 1), "onset .* '-1'"),
        (row(1, -0.5), "duration .* '-0.5'"),
        (row("nan", 1), "onset"),
        (row(1, "1e999"), "duration"),
        (row("<NA>", 1), "onset"),
        ("SPEAKER take 1 0 1 <NA> <NA> A", "8 field"),
        (row(0, 1).replace(" ", ","), "1 field"),
        (row(0, 1, "Ada King"), "11 field"),
        (row(0, 1, "Ada King").removesuffix(" <NA>\n"), "'King' follows"),
    ],
)
def test_a_malformed_row_is_named(loaded, bad, message):
    with pytest.raises(ValueError, match=f"line 5: .*{message}"):
        loaded(f";; turns\r\n{TEXT}{bad}")


@pytest.mark.parametrize(
    ("text", "message"), [("", "empty"), (";; none\n", "no SPEAKER"), (row(1, 0), "duration of 0")]
)
def test_a_file_without_turns(loaded, text, message):
    with pytest.raises(ValueError, match=message):
        loaded(text)


def test_what_is_written(path):
    turns = {"Zoë": np.array([[5, 6.5], [-0.0, 1.0006], [7, 7.0004]]), "B": [[1.0006, 3600.0012]]}
    jb.save_turns(path, turns | {"silent": [], "too": np.zeros((0, 2))})
    assert path.read_bytes().decode("utf-8") == (
        "SPEAKER my_take 1 0.000 1.001 <NA> <NA> Zoë <NA> <NA>\n"
        "SPEAKER my_take 1 1.001 3599.000 <NA> <NA> B <NA> <NA>\n"
        "SPEAKER my_take 1 5.000 1.500 <NA> <NA> Zoë <NA> <NA>\n"
    )
    assert jb.load_turns(path)["B"].tolist() == [[1.001, 3600.001]]


def test_names_stay_distinct(path):
    names = "a b", "a\u00a0b", "a_b", "a_b_2", "c\nd"
    jb.save_turns(path, {name: [[0, 1]] for name in names}, recording="x\ty")
    words = "a_b_3", "a_b_4", "a_b", "a_b_2", "c_d"
    assert path.read_text() == "".join(row("0.000", "1.000", word, "x_y") for word in words)


@pytest.mark.parametrize(
    "turns",
    [
        *({"A": [[0, 1], bad]} for bad in ([np.nan, 1], [0, np.inf], [-1, 1], [2, 1], [1])),
        {"A": [0, 1]},
        {"A": [[0, 1, 2]]},
        {"": [[0, 1]]},
    ],
)
def test_bad_turns_leave_an_earlier_file(path, turns):
    path.write_text("earlier")
    with pytest.raises(ValueError, match=r"turns of 'A'|name is empty"):
        jb.save_turns(path, turns)
    assert path.read_text() == "earlier"
