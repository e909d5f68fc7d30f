"""Holds a buffer that a test has made against the ranges that its module declares."""

import functools

from host_tools.runtimes.slots import Declarations
from host_tools.runtimes.sources import Sources


@functools.cache
def _words(module, end):
    return next(it.words for it in Declarations(Sources()).layouts(module) if end in it.constants)


def outside(module, end, buffer):
    """The slots that are out of range, with their values."""
    pairs = zip(_words(module, end), buffer, strict=True)
    return {word.name: value for word, value in pairs if not word.low <= value <= word.high}
