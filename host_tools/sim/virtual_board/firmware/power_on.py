"""One life of the board, from a reset to the next."""

import json
import os
import select
import sys
import time

import micropython  # type: ignore[import-not-found]

from . import clock, console, flash, link, machine, messages, network, socket
from .repl import Repl

_MACHINE = "Owl virtual board"


class _Patched:
    """A built-in module with some names replaced."""

    def __init__(self, module: object, **replaced: object) -> None:
        for name in dir(module):
            if not name.startswith("__"):
                setattr(self, name, getattr(module, name))
        for name, value in replaced.items():
            setattr(self, name, value)
        self._text = repr(module)

    def __repr__(self) -> str:
        return self._text


def _install_modules(version: tuple) -> None:
    for name in [name for name in sys.modules if name.startswith("firmware")]:
        del sys.modules[name]
    sys.path[:] = ["", ".frozen", "/lib"]
    port = console.stream
    implementation = _Patched(sys.implementation, version=version, _machine=_MACHINE)
    times = ("ticks_us", "ticks_ms", "sleep_us", "sleep_ms", "sleep")
    modules = {
        "machine": machine,
        "micropython": _Patched(micropython, kbd_intr=console.kbd_intr),
        "network": network,
        "os": _Patched(os, mount=flash.mount),
        "select": _Patched(select, poll=console.Poll),
        "socket": socket,
        "sys": _Patched(sys, stdin=port, stdout=port, stderr=port, implementation=implementation),
        "time": _Patched(time, **{name: getattr(clock, name) for name in times}),
    }
    for name, module in modules.items():
        sys.modules[name] = sys.modules["u" + name] = module  # type: ignore[assignment]


def _run_file(repl: Repl, name: str) -> bool:
    try:
        with open(name, "rb") as file:
            source = file.read()
    except OSError:
        return True
    return repl.run(source, name)


def live(names: dict) -> None:
    settings = json.loads(sys.argv.pop())
    version = tuple(settings["version"] or sys.implementation.version)
    flash.install(settings["folder"], settings["flash_bytes"])
    _install_modules(version)
    banner = f"MicroPython v{version[0]}.{version[1]}.{version[2]}; {_MACHINE}"
    is_raw = settings["reset"] == messages.SOFT_RESET_RAW
    repl = Repl(names, banner, is_raw, settings["paste_window_bytes"])
    try:
        # As on rp2 and esp32, an exception in boot.py keeps main.py from running.
        if _run_file(repl, "boot.py") and not repl.raw:
            _run_file(repl, "main.py")
    except SystemExit:
        pass
    else:
        repl.serve()
    print("MPY: soft reboot")
    link.reset(messages.SOFT_RESET_RAW if repl.raw else messages.SOFT_RESET)
