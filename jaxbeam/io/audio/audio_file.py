"""What every format's reader makes of a file: its true size, and its samples in blocks."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# The next so many frames as float32 (frames, channels), or fewer at the end.
Read = Callable[[int], np.ndarray]
_SKIPPED = 2**14  # frames at a time


@dataclass(frozen=True)
class AudioFile:
    """A file whose header has been read. `reader(n)` opens it at sample n."""

    path: Path
    rate: float
    samples: int
    channel_count: int
    reader: Callable[[int], AbstractContextManager[Read]]
    comment: str = ""
    marked_as: str = ""  # "ambix", "fuma" or "a-format", if the file says so
    first: int = 0  # where in the file the `samples` begin

    def blocks(self, size: int) -> Generator[np.ndarray, None, None]:
        """Float32 blocks of (size, channel_count); the last may be shorter."""
        with self.reader(self.first) as read:
            for start in range(0, self.samples, size):
                count = min(size, self.samples - start)
                if len(block := read(count)) < count:
                    found, promised = self.first + start + len(block), self.first + self.samples
                    raise truncated(self.path, found, promised, "samples")
                yield block


def skip(read: Read, count: int, path: Path) -> None:
    """Pass over `count` frames of a file in which a seek would not be exact."""
    for done in range(0, count, _SKIPPED):
        wanted = min(_SKIPPED, count - done)
        if (found := len(read(wanted))) < wanted:
            raise truncated(path, done + found, count, "or more samples")


def truncated(path: Path, found: int, promised: int, unit: str) -> ValueError:
    return ValueError(
        f"{path} is truncated: it holds {found} of the {promised} {unit} that its header "
        "promises. Copy it again, or save what is left from an audio editor."
    )


def as_float32(block: np.ndarray) -> np.ndarray:
    # Whatever overflows is refused as infinite, with its place, by the caller.
    with np.errstate(over="ignore"):
        return block.astype(np.float32, order="C", copy=False)
