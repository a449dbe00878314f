"""The `srbmodel` command."""

import atexit
import gc
import io
import os
import shlex
import signal
import sys
from typing import Annotated

import typer

from srbmodel import __version__
from srbmodel.cli import families, fit, prepare, results, setup, stats
from srbmodel.cli.flags import printing_notes
from srbmodel.core.errors import InputError, Mendable

BAD_INPUT = 2
INTERRUPTED = 130
_OBJECTS_PER_COLLECTION = 1_000_000


def _print_version(asked: bool) -> None:
    if asked:
        print(f"srbmodel {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def _root(
        version: Annotated[
            bool,
            typer.Option("--version", callback=_print_version, help="Print the version and exit."),
        ] = False,
    ) -> None:
        """Estimate the sex ratio at birth, missing girls, and sex ratios of child mortality.

        Exit status: 0 done; 2 bad input; 3 written, but not converged.
        """

    for commands in (setup, fit, results, prepare, families, stats):
        commands.register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, turning expected failures into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        # Names in any alphabet must survive a pipe, whatever the locale.
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Being terminated should clean up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    if "numpy" not in sys.modules:
        # We never use OpenBLAS's threads, and they would spin from the moment that it loads.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and readers make millions of lasting objects, which the collector would keep visiting.
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # And at exit, for a tenth of a refit's time.
    try:
        with printing_notes():
            build_app()(args=arguments, prog_name="srbmodel")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        if isinstance(error, Mendable) and error.flags:
            given = sys.argv[1:] if arguments is None else arguments
            print(f"Try: {shlex.join(['srbmodel', *given, *error.flags])}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        signal.signal(signal.SIGTERM, previous)
        gc.set_threshold(*thresholds)
