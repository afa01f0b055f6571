"""What the commands say: results on stdout; progress, warnings and errors on stderr."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path


def say(message: str) -> None:
    """One message on stderr. A user's text stays text: control characters are shown, not obeyed."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)
    print(text, file=sys.stderr)


def say_written(
    path: Path, channels: int, samples: int, rate: float, peak: float, each: str = "channel"
) -> None:
    """What an audio output holds. Its `peak` is 1 at full scale."""
    level = f"peak {20 * math.log10(peak):+.1f} dBFS" if peak else "silent"
    say(
        f"Wrote {path}: {channels} {each}(s), {samples / rate:.2f} s at {rate:g} Hz, "
        f"{level}.{' The float file holds that, but lower it (--gain) to play it.' * (peak > 1)}"
    )


@contextlib.contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and nothing elsewhere; yields a function to call with the work done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)
