"""One mono file for each talker: a recogniser downmixes a file of several channels."""

import os
import re
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.core.host import on_host, warn
from jaxbeam.io.atomic import check_writable, refuse_overwriting
from jaxbeam.io.audio.writing import audio_writer
from jaxbeam.io.paths import PathLike

# What leaves a folder, hides a file, looks like an option, or is no file's name on Windows.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\<>:"|?*]|^[.\-\s]|^$')
_DEVICE = re.compile(r"(?i)(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))")
_LONGEST = 200  # bytes of a name
_UNNAMED = re.compile(r"(talker|other)\d+\.wav")


@on_host()
def save_talkers(
    folder: PathLike, talkers: Any, rate: float, *, subtype: str = "float"
) -> list[Path]:
    """Write each channel that `separate` returned to a WAV file of its own, all of them or none.

    Args:
        folder: Where to write. It is made, if its parent exists.
        talkers: From `separate`. The files have the names of its `turns`, with "_" for what no
            file's name can hold.
        rate: The sample rate in Hz.
        subtype: As for `save_recording`.

    Returns:
        The files, in the order of the channels.

    Example:
        ```python
        talkers = jb.separate(audio, mics, rate, jb.unit_vectors([30, 150]), mute=True)
        first, second = jb.save_talkers("talkers", talkers, rate)
        ```
    """
    if not getattr(talkers, "turns", None):
        raise TypeError("save_talkers takes a folder, what separate returned, and the rate.")
    with folder_writer(folder, rate, len(talkers.audio), subtype, lambda: talkers.turns) as write:
        write(np.asarray(talkers.audio))
    return files_in(folder, talkers.turns)


@contextmanager
def folder_writer(
    folder: PathLike,
    rate: float,
    samples: int,
    subtype: str,
    names: Callable[[], Iterable[str]],
    inputs: Sequence[PathLike | None] = (),
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield `write(block)`, as `audio_writer` does. The `names` are asked for at the end."""
    folder, sinks = Path(folder).expanduser(), list[Callable[[np.ndarray], None]]()
    check_folder(folder)
    with tempfile.TemporaryDirectory(".partial", ".", _nearest(folder)) as temporary:
        with ExitStack() as pending:

            def write(block: np.ndarray) -> None:
                for number in range(len(sinks), block.shape[1]):
                    path = Path(temporary, f"{number}.wav")
                    file = audio_writer(path, rate, 1, samples, subtype=subtype)
                    sinks.append(pending.enter_context(file))
                for sink, channel in zip(sinks, block.T, strict=True):
                    sink(channel[:, None])

            yield write
        files = files_in(folder, names())
        refuse_overwriting(files, inputs)
        folder.mkdir(exist_ok=True)
        for file in files:
            check_writable(file)
        for number, file in enumerate(files):
            os.replace(Path(temporary, f"{number}.wav"), file)
    if old := sorted(x.name for x in {*folder.iterdir()} - {*files} if _UNNAMED.fullmatch(x.name)):
        warn(f"{folder} also holds {', '.join(old)} from earlier, which this did not write.")


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written to or made; cheap enough to call before any work."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"Cannot write into {folder}: it is a file. Name a folder.")
    check_writable(_nearest(folder) / ".talkers")


def files_in(folder: PathLike, names: Iterable[str]) -> list[Path]:
    """One for each of `names`, distinct even where case and accents are not."""
    files: dict[str, Path] = {}
    for name in names:
        name = _UNSAFE.sub("_", name.encode(errors="replace")[:_LONGEST].decode(errors="ignore"))
        name = "_" * bool(_DEVICE.match(name)) + name
        while (key := unicodedata.normalize("NFKD", name).casefold()) in files:
            name += "_"
        files[key] = Path(folder).expanduser() / f"{name}.wav"
    return [*files.values()]


def _nearest(folder: Path) -> Path:
    return folder if folder.is_dir() else folder.parent
