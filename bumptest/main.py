"""The entry point: gathers the commands, and turns errors into messages and exit codes."""

import io
import os
import sys

import typer

from bumptest.commands import COMMANDS
from bumptest.console import say, warn
from bumptest.log import keep_log
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.version import __version__

# typer exports only this subclass of the error that it raises for a wrong command line.
_USAGE_ERROR: type[typer.BadParameter] = typer.BadParameter.__mro__[1]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"bumptest {__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the release."
    ),
) -> None:
    """Test a process plant safely, log it, fit a dynamic model, and say how far to trust it."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """If `wanted` is a command it gets only that one, since each takes time to build.

    A trailing underscore is no part of a command's name.
    """
    app = typer.Typer(
        name="bumptest",
        callback=_options,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    named = {command.__name__.rstrip("_").replace("_", "-"): command for command in COMMANDS}
    for name in [wanted] if wanted in named else named:
        app.command(name, short_help=COMMANDS[named[name]])(named[name])
    return app


def run(arguments: list[str]) -> int:
    """Run one command and return its exit status."""
    arguments = arguments or ["--help"]
    try:
        status = build_app(arguments[0])(arguments, prog_name="bumptest", standalone_mode=False)
    except _USAGE_ERROR as error:
        command = error.ctx.command_path if error.ctx else "bumptest"
        warn(f"error: {error.format_message()}")
        warn(f"`{command} --help` says what it takes.")
        return 2
    except SystemExit:
        # Whatever read the output has stopped, as `head` does.
        return 1
    except BumptestError as error:
        warn(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        warn("error: out of memory; use a shorter record or a longer sample time")
        return 1
    except OSError as error:
        warn(f"error: {error.filename or 'the system reports'}: {error.strerror or error}")
        return 1
    return status or 0


def main() -> None:
    # The matrices are small, and idle BLAS threads would spin beside the sampling loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe takes the legacy code page, which holds few of the world's tag names.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    keep_log()
    sys.exit(run(sys.argv[1:]))
