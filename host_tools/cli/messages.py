"""Errors and warnings, on standard error."""

import sys
import warnings
from collections.abc import Iterable

from host_tools.errors import OwlWarning


def complain(message: object) -> None:
    """One line, whatever line breaks or terminal codes a file's name has put into it."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))
    print(f"owl: {text}", file=sys.stderr)


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(OwlWarning(doubt), stacklevel=2)
