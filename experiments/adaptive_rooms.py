"""The learned prior in rooms: its beams beside fixed ones, and what a moving prior would render.

Beams are scored by BSS Eval's SDR against the dry talker, with a 512-tap filter, so reverberation
later than 32 ms counts as error. Rendering is scored by predicting one microphone from the rest.
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

import jaxbeam as jb
from experiments.adaptive import band_errors
from experiments.scene import Frequency
from experiments.tables import write_csv
from experiments.talker_scenes import SPEECH_RATE, Scene, Take, record
from jaxbeam import plot
from jaxbeam.audio.stft import Framing, istft_blocks, stft_batches
from jaxbeam.model.covariance import CovarianceModel

_FRAMING, _PATCH, _ROUNDS = Framing(512), (1, 3, 3), 8


@dataclasses.dataclass(frozen=True)
class Config:
    data: Path
    scenes: tuple[Scene, ...]
    loud_db: float  # each scene is also heard with its last channel this much too loud
    rendered: tuple[str, ...]  # the groups in which a microphone is predicted
    frequencies: tuple[Frequency, ...]

    def __post_init__(self) -> None:
        if any(scene.rate != SPEECH_RATE for scene in self.scenes):
            raise ValueError(f"Scenes here are at {SPEECH_RATE} Hz; leave out rate.")


def beam_gain(take: Take, directions: np.ndarray) -> float:
    """The adaptive beams' mean SDR over the fixed ones', in dB."""
    from fast_bss_eval import sdr

    def score(estimator: Any) -> float:
        bank = jb.beam_filters(take.mics, directions, SPEECH_RATE, estimator)
        beams = np.asarray(jb.apply_filters(take.audio, bank), float)
        return np.mean([sdr(x[None], y[None]) for x, y in zip(take.dry.T, beams.T, strict=True)])

    return score(jb.adapt(take.audio, take.mics, SPEECH_RATE)) - score(None)


def moving_prediction(take: Take, directions: np.ndarray) -> np.ndarray:
    """Microphone 1 from the rest, under a prior whose powers change from frame to frame.

    It is told the talkers' directions. Their powers and the diffuse field's are fitted by
    multiplicative steps to patches of three frames and three bins.
    """
    from scipy.ndimage import uniform_filter

    s = np.concatenate(
        list(stft_batches(take.audio[:, 1:], len(take.mics) - 1, _FRAMING)), axis=2
    ).mT
    k = jb.wavenumber(_FRAMING.frequencies(SPEECH_RATE))
    v = np.asarray(jb.response(take.mics, k, directions))
    coherence = np.asarray(jb.kernel_matrix(take.mics, take.mics, k)) / (4 * np.pi)
    # Each part carries the default noise with it.
    units = [[0.01, *row] for row in np.eye(1 + v.shape[2])]
    parts = np.stack(
        [CovarianceModel(v, coherence, np.array([unit])).matrices() for unit in units], axis=1
    )
    powers = np.ones((len(units), 1, 1)) * np.mean(abs(s) ** 2, axis=2) / len(units) + 1e-12
    for _ in range(_ROUNDS + 1):
        model = np.einsum("jft,fjnm->ftnm", powers, parts, optimize=True)
        inverse = np.linalg.inv(model[..., 1:, 1:])
        solved = inverse @ s[..., None]
        both = np.stack([solved * solved.conj().mT, inverse])
        traces = np.einsum("fjnm,xftmn->xjft", parts[..., 1:, 1:], both, optimize=True).real
        found, expected = (uniform_filter(powers * each, _PATCH) for each in traces)
        powers = uniform_filter(powers, _PATCH) * np.sqrt(np.maximum(found / expected, 1e-6))
    spectra = (model[..., :1, 1:] @ solved)[..., 0].mT
    return np.concatenate(list(istft_blocks([spectra], _FRAMING, len(take.audio))))


def render_errors(take: Take, directions: np.ndarray, frequencies: Any) -> dict[str, np.ndarray]:
    """The error of microphone 1 predicted from the rest, in dB in third octaves."""
    (truth, given), mics = np.split(take.audio, [1], axis=1), take.mics[1:]
    heard = {
        name: jb.apply_filters(
            given, jb.render_filters(mics, take.mics[:1], SPEECH_RATE, estimator)
        )
        for name, estimator in {
            "Fixed": None,
            "Adaptive": jb.adapt(given, mics, SPEECH_RATE),
        }.items()
    }
    heard["Moving"] = moving_prediction(take, directions)
    return {
        name: band_errors(each, truth, SPEECH_RATE, frequencies) for name, each in heard.items()
    }


def run(config: Config, folder: Path) -> None:
    gains: dict[str, list[list[float]]] = {}
    errors: dict[str, list[dict[str, np.ndarray]]] = {}
    for scene in config.scenes:
        take, directions = record(scene, config.data), jb.unit_vectors(scene.azimuths)
        loud = np.append(np.ones(len(take.mics) - 1), 10 ** (config.loud_db / 20))
        takes = take, take._replace(audio=take.audio * loud)
        gains.setdefault(scene.group, []).append([beam_gain(each, directions) for each in takes])
        if scene.group in config.rendered:
            found = render_errors(take, directions, config.frequencies)
            errors.setdefault(scene.group, []).append(found)
    write_csv(
        folder / "beams.csv",
        (
            {"group": group, "loud_db": loud_db, "mean_db": each.mean(), "worst_db": each.min()}
            for group, values in gains.items()
            for loud_db, each in zip((0, config.loud_db), np.transpose(values), strict=True)
        ),
    )
    rows, (figure, axes) = [], plot.new_figure(1, len(errors))
    for ax, (group, each) in zip(axes[0], errors.items(), strict=True):
        means = {method: np.mean([one[method] for one in each], axis=0) for method in each[0]}
        plot.curves(config.frequencies, means, label="Error (dB)", ax=ax).set_title(group)
        rows += [
            {"group": group, "frequency_hz": hertz, **{key: x[row] for key, x in means.items()}}
            for row, hertz in enumerate(config.frequencies)
        ]
    write_csv(folder / "prediction.csv", rows)
    plot.save(folder / "adaptive_rooms.png", figure)
