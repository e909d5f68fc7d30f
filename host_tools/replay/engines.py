"""Where the runner runs: in this interpreter, or in real MicroPython as viper machine code."""

import contextlib
import functools
import json
import struct
import subprocess
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from host_tools.errors import OwlError
from host_tools.runtimes import unix
from host_tools.runtimes.copies import BuiltDevice

Engine = Callable[["array[int]", bytes], "array[int]"]  # commands and frame bytes to answers

# Left to itself, MicroPython would print a traceback among the answers.
_SERVE = """
import sys
try:
    import runner
    runner.serve(open(0, "rb"), open(1, "wb"))
except Exception as error:
    sys.print_exception(error, sys.stderr)
    sys.exit(1)
"""


def runner_source() -> dict[str, str]:
    return {"runner": Path(__file__).with_name("runner.py").read_text(encoding="utf-8")}


@functools.cache
def _built_device() -> BuiltDevice:
    return BuiltDevice(runner_source())


def local_runner(settings: dict[str, Any]) -> Any:
    """A `Runner` on the built sources, which CPython runs faster than the plain ones."""
    return _built_device().module("runner").Runner(settings)


@contextmanager
def _cpython(settings: dict[str, Any]) -> Iterator[Engine]:
    yield local_runner(settings).run


@contextmanager
def _micropython(settings: dict[str, Any]) -> Iterator[Engine]:
    def receive(count: int) -> bytes:
        assert process.stdout and process.stderr
        if len(reply := process.stdout.read(count)) < count:
            cause = " ".join(process.stderr.read().decode(errors="replace").split()[-30:])
            raise OwlError(f"micropython: stopped with status {process.wait()}: {cause}")
        return reply

    def run(words: "array[int]", data: bytes) -> "array[int]":
        assert process.stdin
        with contextlib.suppress(BrokenPipeError):  # `receive` then says why
            process.stdin.write(struct.pack("ii", len(words), len(data)) + words.tobytes() + data)
            process.stdin.flush()
        (count,) = struct.unpack("i", receive(4))
        return array("i", receive(4 * count))

    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = unix.start(_SERVE, entries=["runner"], extra=runner_source(), **pipes)
    try:
        run(array("i"), json.dumps(settings).encode())
        yield run
    finally:
        process.kill()
        process.communicate()


ENGINES = {"cpython": _cpython, "micropython": _micropython}
