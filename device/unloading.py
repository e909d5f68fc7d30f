"""Gives back the heap of modules that only start-up needs."""

import sys


def unload(*names: str) -> None:
    """Let MicroPython collect these modules of `device`. A later import loads them again."""
    if sys.implementation.name != "micropython":
        return
    for name in names:
        if sys.modules.pop("device." + name, None):
            package, module = ("device." + name).rsplit(".", 1)
            delattr(sys.modules[package], module)
