"""The `owl` command: gathers the subcommands and turns failures into short messages."""

import importlib
import pkgutil
import sys
import warnings

import typer

from host_tools.cli import commands
from host_tools.errors import OwlError, OwlWarning


def build_app() -> typer.Typer:
    # Plain help, because importing rich would double the time that `owl --help` takes.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback(help="Indoor GPS for MicroPython boards with a DWM1000 radio.")(lambda: None)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.command(found.name.replace("_", "-"))(module.command)
    return app


def _show_warning(message: Warning | str, *_details: object, **_more: object) -> None:
    print(f"owl: warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("always", OwlWarning)
        warnings.showwarning = _show_warning
        try:
            build_app()(arguments, prog_name="owl")
        except OwlError as error:
            cause = str(error)
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"owl: {cause}", file=sys.stderr)
    sys.exit(1)
