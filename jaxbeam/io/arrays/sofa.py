"""SOFA files (AES69) as measured responses to sound from known directions.

They are read as plain HDF5, since files of every age must open, conforming or not.
"""

from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.audio.sign import from_fft
from jaxbeam.calibration.arrivals import earliness
from jaxbeam.calibration.responses import MeasuredResponses
from jaxbeam.core.host import warn
from jaxbeam.io.arrays.sofa_places import Fault, numbers, receiver_places, source_offsets, text
from jaxbeam.io.paths import HDF5_SIGNATURE, PathLike, check_channel_count, first_bytes, open_hdf5

_MAX_VALUES = 2**27
_EAR_CONVENTIONS = ("HRIR", "HRTF", "BRIR", "SimpleFreeField")
_CLEAR = 0.5  # a correlation that settles the sign of time


def read_sofa(path: PathLike) -> MeasuredResponses:
    """Read impulse responses or spectra. Of several distances, the far one is kept."""
    path = Path(path).expanduser()
    if not first_bytes(path).startswith(HDF5_SIGNATURE):
        raise ValueError(f"{path} is not a SOFA file (netCDF-4); download or export it again.")
    with open_hdf5(path) as file:
        try:
            return _read(file, str(path))
        except Fault as fault:
            raise ValueError(f"{path}: {fault}") from None


def is_pair_of_ears(path: PathLike) -> bool:
    """Whether `path` is a SOFA file of two ears. Reads only its header; a preset's name is not."""
    path = Path(path).expanduser()
    if not path.is_file() or not first_bytes(path).startswith(HDF5_SIGNATURE):
        return False
    with open_hdf5(path) as file:
        return _has_ears(file)


def _read(file: Any, name: str) -> MeasuredResponses:
    data = _response_variable(file)
    count, receivers = data.shape[:2]
    check_channel_count(receivers, name)
    offsets = source_offsets(file, count, _emitters(file, data.shape)[1])
    distances = np.linalg.norm(offsets, axis=1)
    if not distances.all():
        raise Fault("a source stands at the listener, so it has no direction; fix SourcePosition.")
    directions = offsets / distances[:, None]
    kept = _far_shell(directions, distances, name)
    rate = _rate(file) if "Data.IR" in file else None
    frequencies, spectra = _stored_spectra(file, kept) if rate is None else _fir(file, kept, rate)
    if not spectra.any():
        raise Fault("every response is zero; export the measurement again.")
    measured = MeasuredResponses(
        frequencies,
        directions[kept],
        np.asarray(from_fft(spectra.transpose(2, 1, 0))),
        receiver_places(file, receivers),
        rate,
        text(file, "SOFAConventions"),
        _has_ears(file),
        name,
    )
    if rate is None and _runs_backward(measured, _is_from_mesh2hrtf(file)):
        return measured._replace(spectra=measured.spectra.conj())
    return measured


def _runs_backward(measured: MeasuredResponses, is_simulated: bool) -> bool:
    """Whether spectra are stored for exp(-iωt), as Mesh2HRTF's are and SOFA's should not be.

    Those made from its impulse responses carry its name too, so the delays have the last word.
    """
    by_place, by_level = earliness(measured)
    if is_simulated:
        # Levels count for more, since files often have the ears' positions exchanged.
        return (by_level if abs(by_level) > _CLEAR else by_place) < _CLEAR
    if max(by_place, by_level) < -_CLEAR:
        warn(
            f"{measured.name}: each receiver hears sound from its own side last, so the spectra "
            "seem to have the other sign of time. They are used as stored; if they come from a "
            "simulation with exp(-iωt), negate Data.Imag."
        )
    return False


def _is_from_mesh2hrtf(file: Any) -> bool:
    return "mesh2hrtf" in text(file, "ApplicationName").lower()


def _has_ears(file: Any) -> bool:
    shape = getattr(file.get("Data.IR", file.get("Data.Real")), "shape", ())
    convention = text(file, "SOFAConventions")
    is_head = any(mark in convention for mark in _EAR_CONVENTIONS) or _is_from_mesh2hrtf(file)
    return shape[1:2] == (2,) and is_head


def _response_variable(file: Any) -> Any:
    if "time_data" in file:
        raise Fault("it is an acoular recording, not an array; give the array's XML file.")
    if "SOFAConventions" not in file.attrs and "SourcePosition" not in file:
        raise Fault("it is HDF5 but not SOFA; give a SOFA file, or the positions as CSV.")
    if "Directivity" in text(file, "SOFAConventions") and len(file.get("M", [0])) == 1:
        raise Fault("it describes how a source radiates; give the responses of microphones.")
    data = file.get("Data.IR", file.get("Data.Real"))
    shape = getattr(data, "shape", ())
    if len(shape) not in (3, 4) or not data.size or not _emitters(file, shape)[1]:
        raise Fault(
            f"its data (type {text(file, 'DataType')!r}, shape {shape}) are not one response for "
            "each direction and receiver; convert it to GeneralFIR, GeneralTF or "
            "SimpleFreeFieldHRIR."
        )
    _check_size(data.size)
    return data


def _emitters(file: Any, shape: tuple[int, ...]) -> tuple[int, int]:
    """The data's axis of emitters and their number, which is 0 unless each has a position."""
    if len(shape) == 3:
        return 3, 1
    # They come last in FIR-E and TF-E, and before the samples in the older FIRE.
    axes = (2, 3) if text(file, "DataType").upper() == "FIRE" else (3, 2)
    for count in (len(file.get("EmitterPosition", ())), 1):
        for axis in axes:
            if shape[axis] == count:
                return axis, count
    return 3, 0


def _check_size(values: float) -> None:
    if values > _MAX_VALUES:
        raise Fault(
            f"its responses come to {values:.0f} values, and the limit is {_MAX_VALUES}; "
            "shorten them or keep fewer directions."
        )


def _responses(file: Any, name: str, kept: np.ndarray) -> np.ndarray:
    """(Q, R, N), with each emitter of each measurement as a direction."""
    values = numbers(file, name)
    if values.ndim == 4:
        values = np.moveaxis(values, _emitters(file, values.shape)[0], 1)
        values = values.reshape(-1, *values.shape[2:])
    if len(values) != len(kept):
        raise Fault("Data.Real and Data.Imag differ in size; export it again.")
    return values[slice(None) if kept.all() else kept]


def _rate(file: Any) -> float:
    rates = numbers(file, "Data.SamplingRate")
    if np.ptp(rates) or rates.min() <= 0:
        raise Fault("Data.SamplingRate is not one positive rate; correct it, or resample.")
    return float(rates.flat[0])


def _fir(file: Any, kept: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    responses = _responses(file, "Data.IR", kept)
    delays = numbers(file, "Data.Delay") if "Data.Delay" in file else np.zeros(1)
    count, (receivers, taps) = len(file["Data.IR"]), responses.shape[1:]
    # One for each receiver, or for each response, comes in any shape.
    is_flat = len(kept) == count and delays.size in (receivers, count * receivers)
    shaped = delays.reshape(-1, receivers) if is_flat else delays
    try:
        full = np.broadcast_to(np.atleast_3d(shaped), (count, receivers, len(kept) // count))
    except ValueError:
        raise Fault(
            f"Data.Delay has shape {delays.shape}; SOFA asks for (1, R), (M, R) or (M, R, E)."
        ) from None
    delays = full.mT.reshape(-1, receivers)[kept]
    # Room for the delays, so that no response wraps around.
    size = 2 * int(np.ceil((taps + np.abs(delays).max()) / 2))
    _check_size(size * delays.size)
    cycles = np.fft.rfftfreq(size)
    spectra = np.fft.rfft(responses, size)
    if delays.any():
        spectra *= np.exp(-2j * np.pi * cycles * delays[..., None])
    return cycles * rate, spectra


def _stored_spectra(file: Any, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    real, imaginary = (_responses(file, name, kept) for name in ("Data.Real", "Data.Imag"))
    frequencies = numbers(file, "N").ravel()
    if real.shape != imaginary.shape or len(frequencies) != real.shape[-1]:
        raise Fault("Data.Real, Data.Imag and N differ in size; export it again.")
    rising = np.argsort(frequencies)
    if frequencies.max() <= 0 or frequencies.min() < 0 or not np.diff(frequencies[rising]).all():
        raise Fault(
            f"its frequencies (N) run from {frequencies.min():g} to {frequencies.max():g} Hz and "
            "are not distinct and positive; store each spectrum's frequencies in N."
        )
    return frequencies[rising], (real + 1j * imaginary)[..., rising]


def _far_shell(directions: np.ndarray, distances: np.ndarray, name: str) -> np.ndarray:
    """Which measurements to keep: the farthest well-covered distance, as most like plane waves."""
    ranked = np.sort(distances)
    shell = np.searchsorted(ranked[1:][ranked[1:] > 1.03 * ranked[:-1]], distances, side="right")
    sizes = np.bincount(shell)
    kept = shell == np.flatnonzero(2 * sizes >= sizes.max())[-1]
    distinct = len(np.unique(directions.round(3) + 0.0, axis=0))
    if not kept.all() and distinct < 0.9 * len(directions):
        message = f"using the {kept.sum()} measurements at {distances[kept].mean():.3g} m"
    else:
        kept = np.ones_like(kept)
        if ranked[-1] < 1.1 * ranked[0]:
            return kept
        message = "their levels and delays are used as they stand, so equalise them for distance"
    warn(f"{name} has sources from {ranked[0]:.3g} to {ranked[-1]:.3g} m away; {message}.")
    return kept
