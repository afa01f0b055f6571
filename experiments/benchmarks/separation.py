"""Separating talkers, beside nara_wpe followed by pyroomacoustics' blind methods."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxbeam as jb
from experiments import room
from experiments.benchmarks.case import Case, Peer
from jaxbeam.separation.separate import separate

BLIND = ("AuxIVA", "FastMNMF2")
AZIMUTHS = (20, 130, 260)
_RATE, _SECONDS = 16000, 10


def blind(audio: np.ndarray, talkers: int, method: str) -> np.ndarray:
    """Outputs (samples, any) in no order: WPE with ten frames of 64 ms, then `method`."""
    import pyroomacoustics as pra
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe_v8

    spectra = stft(audio.T, size=1024, shift=256).transpose(2, 0, 1)
    early = wpe_v8(spectra, taps=10, delay=2, iterations=3).transpose(2, 0, 1)
    if method == "AuxIVA":  # it does best with as many outputs as channels
        found = pra.bss.auxiva(early, n_iter=30)
    else:
        np.random.seed(0)  # it draws its start from the global generator
        found = pra.bss.fastmnmf2(early, n_src=talkers + 1, n_iter=40)  # one for the rest
    return istft(found.transpose(2, 0, 1), size=1024, shift=256).T[: len(audio)]


def _unscored(*_: Any) -> Any:
    """The methods differ, so their outputs are scored in experiments/separation.py instead."""
    return ""


def three_in_a_room(mics: jb.Microphones) -> np.ndarray:
    """Ten seconds at 16 kHz, of talkers at the `AZIMUTHS`."""
    rng, size = np.random.default_rng(0), np.array([6.0, 5.0, 3.0])
    audio = 1e-3 * rng.normal(size=(_SECONDS * _RATE, len(mics)))
    for direction in jb.unit_vectors(np.array(AZIMUTHS)):
        taps = room.responses(mics, 1.5 * direction, _RATE, size, 0.45 * size, 0.4)
        audio += 0.1 * room.recorded(rng, "talk", taps, len(audio), _RATE)
    return audio


def three_talkers() -> Case:
    mics = jb.Microphones(np.r_[0.047 * np.eye(3), -0.047 * np.eye(3), np.zeros((1, 3))])
    audio, directions = three_in_a_room(mics), jb.unit_vectors(np.array(AZIMUTHS))

    def peers() -> Iterator[Peer]:
        for method in BLIND:
            yield Peer(f"WPE, {method}", functools.partial(blind, audio, 3, method), _unscored)

    work = f"separate, 3 talkers, 7 channels, {_SECONDS} s at 16 kHz"
    return Case(work, lambda: separate(audio, mics, _RATE, directions).audio, peers)


CASES = {"separate": three_talkers}
