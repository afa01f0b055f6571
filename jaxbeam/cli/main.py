"""The `jaxbeam` command: its set-up, and turning a user's mistake into a line or two."""

import gc
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from jaxbeam.cli.console import say

# Each is the function of its name in the module of its name.
COMMANDS = (
    "demo",
    "beam",
    "separate",
    "encode",
    "render",
    "locate",
    "map",
    "live",
    "inspect",
    "calibrate",
    "verify",
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        import jax

        print(f"jaxbeam {version('jaxbeam')}, with JAX {jax.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """What comes before a command."""


def application(names: Sequence[str] = COMMANDS) -> typer.Typer:
    """The commands of these `names`, and no others, whose imports would slow the start."""
    app = typer.Typer(
        help="Record with any microphone array; listen with any microphone, anywhere in it.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in names:
        app.command()(getattr(importlib.import_module(f"jaxbeam.cli.{name}"), name))
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and return its exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            names = [name for name in arguments[:1] if name in COMMANDS] or COMMANDS
            application(names)(args=list(arguments), prog_name="jaxbeam", obj=list(arguments))
        except SystemExit as stop:
            return int(stop.code or 0)
        except (ValueError, OSError) as error:
            say(f"error: {error}")
            return 1
        except MemoryError:
            say("error: Out of memory; use fewer taps, or fewer outputs at a time.")
            return 1
    return 0


def set_up_process() -> None:
    """The settings that a program may make and a library may not."""
    # JAX's LAPACK is SciPy's OpenBLAS, whose threads gain little on matrices of this size and
    # spin for each other on a busy machine, at ten times the cost.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make objects by the million; the collector need not walk JAX's own.
    gc.disable()
    import jax

    from jaxbeam.cli.cache import use_caches

    jax.config.update("jax_enable_x64", True)
    use_caches()
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()


def main() -> None:
    """The entry point."""
    set_up_process()
    # Leave by an exception, so that unfinished files are removed on the way out.
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):
        if signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))
    status = run(sys.argv[1:])
    gc.freeze()  # spares the collector a last walk, of a tenth of a second
    sys.exit(status)
