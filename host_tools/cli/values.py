"""Options that hold numbers or name an output."""

import math
from pathlib import Path
from typing import Annotated

import typer

from host_tools.errors import OwlError

Lever = Annotated[
    str, typer.Option(metavar="X,Y,Z", help="From the truth's body to the antenna, in metres.")
]
TruthShift = Annotated[
    float, typer.Option(metavar="S", help="Seconds to add to the truth's times.")
]


def numbers(option: str, text: str, *forms: str) -> tuple[float, ...]:
    """The finite numbers of `text`, which must be as many as in one of `forms`, such as "X,Y"."""
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        values = ()
    counts = [form.count(",") + 1 for form in forms]
    if len(values) not in counts or not all(abs(value) < 1e4 for value in values):
        raise OwlError(f"{option} {text!r}: expected {' or '.join(forms)} in metres")
    return values


def check_range(option: str, value: float | None, low: float, high: float) -> None:
    if value is not None and (math.isnan(value) or not low <= value <= high):
        raise OwlError(f"{option} {value:g}: expected {low:g} to {high:g}")


def check_page_name(out: Path | None) -> None:
    if out and out.suffix.lower() in (".csv", ".tum", ".toml", ".yaml", ".owl", ".png", ".pdf"):
        raise OwlError(f"{out}: --out writes a web page; end its name in .html")


def check_not_an_input(out: Path | None, *inputs: Path | None) -> None:
    if (
        out
        and out.exists()
        and any(path and path.exists() and out.samefile(path) for path in inputs)
    ):
        raise OwlError(f"{out}: is also an input; name another file to write")
