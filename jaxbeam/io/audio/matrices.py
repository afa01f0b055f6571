"""Recordings kept as a matrix of numbers: acoular's HDF5, and MATLAB's files."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.audio.samples import from_integers
from jaxbeam.io.audio.audio_file import AudioFile, Read, as_float32
from jaxbeam.io.paths import first_bytes, open_hdf5

_RATE_NAME = re.compile(r"(?i)f_?s(_?hz)?|sr|(sampl(e|ing)_?)?rate|sampl(e|ing)_?freq(uency)?")
_NUMERIC_CLASS = re.compile("double|single|u?int[0-9]+")
_SNDFILE = "wavedata"  # libsndfile's matrix: one row for each channel, in its stored type
_SAVE = "as in save('take.mat', 'y', 'fs')"


def describe_acoular(path: Path) -> AudioFile:
    """The samples of `time_data`, unscaled."""
    with _time_data(path) as data:
        if not (rate := _rate(data.attrs.get("sample_freq", []))):
            raise ValueError(
                f"{path} states no sample rate; set the attribute `sample_freq` of `time_data`."
            )
        reader = functools.partial(_reader, functools.partial(_time_data, path), False, False)
        return AudioFile(path, rate, data.shape[0], data.shape[1], reader)


def describe_matlab(path: Path) -> AudioFile:
    """The one matrix in a .mat file, with time along its longer side, at the rate beside it."""
    found = _matlab_variables(path)
    rates = set()
    for name in filter(_RATE_NAME.fullmatch, found):
        with _matlab_matrix(path, name, found[name][1]) as stated:
            rates.add(_rate(stated))
    names = [name for name, (shape, _) in found.items() if min(shape) > 1]
    names = names or [name for name, (shape, _) in found.items() if max(shape) > 1]
    # Positions and the like may lie beside the audio.
    longest = max((max(found[name][0]) for name in names), default=0)
    names = [name for name in names if 10 * max(found[name][0]) > longest]
    if len(names) != 1:
        raise ValueError(
            f"{path} holds {', '.join(names) or 'no matrix'} where one matrix of audio is due; "
            f"save only that and its rate, {_SAVE}."
        )
    if len(rates) != 1 or not (rate := rates.pop()):
        raise ValueError(
            f"{path} states no sample rate, or several; save one in Hz beside the audio, {_SAVE}."
        )
    shape, kind = found[names[0]]
    is_turned = shape[0] < shape[1] or names[0] == _SNDFILE
    matrix = functools.partial(_matlab_matrix, path, names[0], kind)
    samples, channels = shape[::-1] if is_turned else shape
    reader = functools.partial(_reader, matrix, is_turned, True)
    return AudioFile(path, rate, samples, channels, reader)


def _rate(stated: Any) -> float | None:
    stated = np.ravel(stated)
    if stated.size != 1 or stated.dtype.kind not in "fiu" or not 0 < stated[0] < np.inf:
        return None
    return int(stated[0]) if float(stated[0]).is_integer() else float(stated[0])


@contextmanager
def _reader(
    matrix: Callable[[], AbstractContextManager[Any]], is_turned: bool, is_scaled: bool, first: int
) -> Iterator[Read]:
    done = first

    def read(count: int) -> np.ndarray:
        nonlocal done
        span, done = slice(done, done + count), done + count
        block = data[:, span].T if is_turned else data[span]
        return as_float32(from_integers(block) if is_scaled and block.dtype.kind != "f" else block)

    with matrix() as data:
        yield read


@contextmanager
def _time_data(path: Path) -> Iterator[Any]:
    with open_hdf5(path) as file:
        if "SOFAConventions" in file.attrs:
            raise ValueError(f"{path} is a SOFA file, not a recording; give it as the array.")
        data = file.get("time_data")
        if getattr(data, "ndim", 0) != 2 or data.dtype.kind not in "fi":
            raise ValueError(
                f"{path} is HDF5 but no acoular recording, which holds real numbers of shape "
                "(samples, channels) in `time_data`; convert it to WAV."
            )
        yield data


def _is_version_7_3(path: Path) -> bool:
    return first_bytes(path).startswith(b"MATLAB 7.3")


def _matlab_variables(path: Path) -> dict[str, tuple[tuple[int, ...], str]]:
    """The shape and class of each matrix of numbers."""
    if _is_version_7_3(path):
        with open_hdf5(path) as file:
            listed = [
                (name, getattr(each, "shape", ()), each.attrs.get("MATLAB_class", b""))
                for name, each in file.items()
            ]
    else:
        with _scipy_io(path) as io:
            listed = io.whosmat(str(path), appendmat=False)
    named = {name: (shape, str(np.array(kind).astype(str))) for name, shape, kind in listed}
    return {
        n: each for n, each in named.items() if len(each[0]) == 2 and _NUMERIC_CLASS.match(each[1])
    }


@contextmanager
def _matlab_matrix(path: Path, name: str, kind: str) -> Iterator[Any]:
    """Before version 7.3 a variable can only be read whole."""
    with ExitStack() as stack:
        if _is_version_7_3(path):
            data = stack.enter_context(open_hdf5(path))[name]
        else:
            with _scipy_io(path) as io:
                data = io.loadmat(str(path), appendmat=False, variable_names=[name])[name]
            # MATLAB stores doubles that are whole numbers as small integers.
            data = data.astype(kind) if data.dtype.kind in "iu" and name != _SNDFILE else data
        if data.dtype.kind not in "fiu":
            raise ValueError(f"{path}: {name} is complex; save real samples, {_SAVE}.")
        yield data


@contextmanager
def _scipy_io(path: Path) -> Iterator[Any]:
    import scipy.io

    try:
        yield scipy.io
    except MemoryError:
        raise
    except Exception as error:  # A damaged file fails in zlib, in NumPy or in SciPy's parser.
        raise ValueError(
            f"{path} is truncated, damaged or not MATLAB's ({error}); save it again."
        ) from None
