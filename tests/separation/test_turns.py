import numpy as np
import pytest

from jaxbeam.separation import turns

TIMES = np.arange(0, 20, 0.016)


def present(*spans):
    return sum(0.5 * ((start <= TIMES) & (end > TIMES)) for start, end in spans)


def test_a_pause_ends_a_turn_sooner_if_another_speaks_in_it():
    presence = np.array([present((1, 3), (4.5, 6), (7.5, 9)), present((6, 7.5)), 0 * TIMES])
    first, second, third = turns.turns_of(presence, TIMES, 9.1)
    np.testing.assert_allclose(first, [[0.7, 6.25], [7.2, 9.1]], atol=0.03)
    np.testing.assert_allclose(second, [[5.7, 7.75]], atol=0.03)
    assert third.shape == (0, 2)


def test_a_faint_talker_has_turns_where_a_clear_one_has_only_noise():
    faint = 0.14 * present((10, 12))
    clear, alone = turns.turns_of(np.array([present((1, 3)) + faint, faint]), TIMES, 20)
    np.testing.assert_allclose([clear, alone], [[[0.7, 3.25]], [[9.7, 12.25]]], atol=0.04)


def test_given_turns_are_sorted_joined_and_cut():
    given = turns.checked_turns({"a": [[8, 12], [-1, 5], [1, 2], [4, 6]], 7: []}, 10)
    assert {name: rows.tolist() for name, rows in given.items()} == {
        "a": [[0, 6], [8, 10]],
        "7": [],
    }


@pytest.mark.parametrize("spool", [64, 2**26])
def test_muting_leaves_turns_and_other_sounds_whole(monkeypatch, rng, spool):
    monkeypatch.setattr(turns, "_SPOOL", spool)
    audio = rng.normal(size=(100_000, 3)).astype(np.float32)
    spoken = {"a": np.array([[1, 70.0]]), "b": np.zeros((0, 2)), "fan": np.zeros((0, 2))}
    blocks = turns.muted(np.array_split(audio, 7), lambda: spoken, np.array([1, 1, 0], bool), 1000)
    gains = np.concatenate(list(blocks)) / audio
    assert (gains[1000:70001, 0] == 1).all() and (gains[:, 2] == 1).all()
    assert not (gains[:950, 0].any() or gains[70051:, 0].any() or gains[:, 1].any())
    assert abs(np.diff(gains[:, 0])).max() < 0.04
