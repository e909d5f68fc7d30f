"""Gives back the heap of the modules that only constructors need."""

import sys


def unload() -> None:
    """Let MicroPython collect them, about 7 KB. A later import loads them again."""
    if sys.implementation.name != "micropython":
        return
    for name in ("transactions", "tuning", "registers"):
        if sys.modules.pop("device.dw1000." + name, None):
            delattr(sys.modules["device.dw1000"], name)
