"""The `owl` command: gathers the subcommands and turns failures into short messages."""

import importlib
import io
import os
import pkgutil
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from device import VERSION
from host_tools.cli import commands
from host_tools.cli.messages import complain
from host_tools.errors import OwlError, OwlWarning, explained
from host_tools.output import clean_up_when_terminated

_INTERRUPTED = 130  # as shells report Ctrl-C


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"owl {VERSION}")
        raise typer.Exit


def _owl(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the release and exit.")
    ] = False,
) -> None:
    """Indoor GPS for MicroPython boards with a DWM1000 radio."""


def build_app() -> typer.Typer:
    # Plain help, because importing rich would double the time that `owl --help` takes.
    app = typer.Typer(
        callback=_owl,
        add_completion=False,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        summary = (module.command.__doc__ or "").split("\n")[0]  # typer would cut it short
        app.command(found.name.replace("_", "-"), short_help=summary)(module.command)
    return app


def _show_warning(message: Warning | str, *_details: object, **_more: object) -> None:
    complain(f"warning: {message}")


def _run(arguments: list[str] | None) -> int:
    """Typer hands back Ctrl-C as a status and a closed pipe as an exit. Both are raised again."""
    try:
        status = build_app()(arguments, prog_name="owl", standalone_mode=False)
    except SystemExit as stop:
        raise stop.__context__ or stop from None
    if status == _INTERRUPTED:
        raise KeyboardInterrupt
    print(end="", flush=True)  # here, where a failure can still be reported
    return status or 0


def _fail(cause: str, status: int = 1) -> NoReturn:
    try:
        print(end="", flush=True)
    except OSError:  # Python would try again as it exits, and print that failure too
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    complain(cause)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    if not (sys.argv[1:] if arguments is None else arguments):
        arguments = ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may not fit the encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    clean_up_when_terminated()
    with warnings.catch_warnings():
        warnings.simplefilter("always", OwlWarning)
        warnings.showwarning = _show_warning
        try:
            sys.exit(_run(arguments))
        except typer.TyperException as error:
            command = getattr(getattr(error, "ctx", None), "command_path", "owl")
            _fail(f"{error.format_message().rstrip('.')} (see `{command} --help`)", error.exit_code)
        except KeyboardInterrupt:
            _fail("interrupted", _INTERRUPTED)
        except BrokenPipeError:
            _fail("the output was closed before all of it was written")
        except (OwlError, OSError) as error:
            _fail(explained(error))
