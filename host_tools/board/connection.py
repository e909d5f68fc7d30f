"""One board's raw REPL, through mpremote's transport, with failures put into plain words."""

import ast
import io
import json
import os
import secrets
import struct
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport
from serial.tools.list_ports import comports

from device.start.config import FILE_NAME as CONFIG
from host_tools.errors import OwlError, OwlWarning
from host_tools.runtimes.build import BYTECODE, architecture_of

OLDEST_VERSION = (1, 24)
# Opening the port may reset an ESP32, which then misses the first Ctrl-C.
_ATTEMPTS = 3
_ATTEMPT_S = 4
_BOOT_S = 10
_BUSY_S = 0.3
_SILENCE_S = 30
_BANNER = b"raw REPL; CTRL-B to exit\r\n"
_START_UP_PREFIX = b"owl: "
_ROOMY_HEAP_BYTES = 130_000  # an STM32F4 has about 100 KB, and a Pico W about 190


class BoardError(OwlError):
    """Code raised an exception on the board. `cause` is its last line."""

    def __init__(self, port: str, traceback: str) -> None:
        self.cause = printable((traceback.strip().splitlines() or ["no reason given"])[-1])
        super().__init__(f"{port}: {self.cause}")


@dataclass(frozen=True)
class Firmware:
    version: tuple[int, ...]
    machine: str
    architecture: str
    has_small_heap: bool = False

    def __str__(self) -> str:
        release = ".".join(map(str, self.version))
        return f"MicroPython {release}, {self.architecture}, {self.machine}"


def printable(text: str) -> str:
    """What a board sent, without characters that a terminal would act on."""
    return "".join(character if character.isprintable() else "?" for character in text)


class Connection:
    def __init__(self, port: str, transport: SerialTransport) -> None:
        self.port = port
        self.transport = transport

    def enter(self, soft_reset: bool) -> None:
        """Interrupt whatever runs. A soft reset then runs boot.py, but not main.py."""
        self._interrupt()
        if soft_reset:
            self.transport.serial.write(b"\x04")
            if not (self._hears(b"soft reboot\r\n", _BOOT_S) and self._hears(_BANNER, _BOOT_S)):
                self._interrupt()  # a boot.py that waits for a network, or holds a whole program
        self.transport.serial.timeout = _SILENCE_S

    def _interrupt(self) -> None:
        self.transport.serial.timeout = 1  # else mpremote waits for ever on a pseudo-terminal
        for _ in range(_ATTEMPTS):
            with suppress(TransportError), redirect_stdout(io.StringIO()):
                self.transport.enter_raw_repl(False, timeout_overall=_ATTEMPT_S)
                if self._is_in_step():
                    return
        raise OwlError(
            f"{self.port}: no MicroPython prompt answers; check that MicroPython is installed, "
            "and that no other program is reading the port"
        )

    def _is_in_step(self) -> bool:
        """Read past spare banners, which a retry or an interrupted boot.py leaves on their way."""
        word = secrets.token_hex(4)
        self.transport.serial.write(f"print('{word}')\x04".encode())
        return self._hears(word.encode(), _ATTEMPT_S) and self._hears(b"\x04\x04", _ATTEMPT_S)

    def _hears(self, ending: bytes, patience_s: float) -> bool:
        return self.transport.read_until(1, ending, None, None, patience_s).endswith(ending)

    def run(self, code: str, on_line: Callable[[str], None] | None = None) -> str:
        """What the code prints. `on_line` gets each line as it comes."""
        lines = [bytearray()]

        def take(byte: bytes) -> None:
            lines[-1] += byte.strip(b"\r\x04")
            if byte == b"\n":
                if on_line:
                    on_line(lines.pop().decode(errors="replace").rstrip())
                lines.append(bytearray())

        _, traceback = self.transport.exec_raw(code, _SILENCE_S, take)
        if traceback:
            raise BoardError(self.port, traceback.decode(errors="replace"))
        return b"".join(lines).decode(errors="replace")

    def evaluate(self, expression: str, imports: str = "sys") -> Any:
        printed = self.run(f"import {imports}\nprint(repr({expression}))")
        try:
            return ast.literal_eval(printed.splitlines()[-1])  # a timer may have printed before
        except (SyntaxError, ValueError, IndexError):
            raise OwlError(f"{self.port}: garbled answer {printed[-60:]!r}") from None

    def firmware(self) -> Firmware:
        """Refuses a MicroPython that Owl cannot run on."""
        version, machine, mpy, heap_bytes = self.evaluate(
            "(lambda i: (i.version[:3], getattr(i, '_machine', sys.platform), "
            "getattr(i, '_mpy', 0), gc.mem_alloc() + gc.mem_free()))(sys.implementation)",
            "gc, sys",
        )
        if version < OLDEST_VERSION:
            raise OwlError(
                "{}: MicroPython {}.{}.{} is too old; install {}.{} or later".format(
                    self.port, *version, *OLDEST_VERSION
                )
                + " from micropython.org/download"
            )
        try:
            architecture = architecture_of(mpy)
        except OwlError as error:
            raise OwlError(f"{self.port}: {error}") from None
        if architecture == BYTECODE:
            raise OwlError(f"{self.port}: this MicroPython cannot load native code, as Owl needs")
        return Firmware(version, printable(machine), architecture, heap_bytes < _ROOMY_HEAP_BYTES)

    def stored_config(self) -> dict[str, Any]:
        """The board's owl.json, unchecked. Empty if it is missing or no JSON object."""
        try:
            stored = json.loads(self.run(f"print(open({CONFIG!r}).read())"))
        except (BoardError, ValueError, RecursionError):
            return {}
        return stored if isinstance(stored, dict) else {}

    def type_at_prompt(self, keys: bytes) -> None:
        """Leave the raw REPL for the ordinary one, as a person's terminal expects to find it."""
        self.transport.exit_raw_repl()
        self._hears(b">>> ", _ATTEMPT_S)
        self.transport.serial.write(keys)

    def restart(self) -> None:
        """A soft reset after which main.py runs."""
        self.type_at_prompt(b"\x04")

    def start_up_line(self) -> str:
        """The one line that Owl's main.py prints."""
        read = self.transport.read_until
        while read(1, _START_UP_PREFIX, _SILENCE_S, None, _SILENCE_S).endswith(_START_UP_PREFIX):
            line = printable(read(1, b"\n").decode(errors="replace").strip())
            if not line.startswith("warning: "):
                return line
            warnings.warn(OwlWarning(f"{self.port}: {line.partition(' ')[2]}"), stacklevel=2)
        raise OwlError(f"{self.port}: main.py did not report; try Ctrl-D in `mpremote repl`")


@contextmanager
def connect(port: str, soft_reset: bool = True) -> Iterator[Connection]:
    """`port` is a device name, or `id:` and a USB serial number."""
    with opened(port) as connection:
        connection.enter(soft_reset)
        yield connection


@contextmanager
def opened(port: str) -> Iterator[Connection]:
    """As `connect`, but whatever runs on the board goes on."""
    transport = _open(port)
    try:
        yield Connection(port, transport)
    except TransportExecError as error:
        raise BoardError(port, error.error_output) from None
    except (TransportError, OSError, struct.error) as error:  # the last from a cut raw paste
        if getattr(error, "filename", None) or isinstance(error, BrokenPipeError):  # the host's
            raise
        cause = printable(str(error))
        raise OwlError(f"{port}: the board stopped answering or failed: {cause}") from None
    finally:
        with suppress(OSError):
            if transport.in_raw_repl:
                transport.exit_raw_repl()
        with suppress(OSError):
            transport.close()
        transport.serial.close()


def _open(port: str) -> SerialTransport:
    device = _find_device(port)
    for _ in range(_ATTEMPTS):
        with suppress(TransportError):
            return SerialTransport(device)
        time.sleep(_BUSY_S)  # its last user may be just letting go
    raise OwlError(f"{port}: {_why_closed(device)}")


def _find_device(port: str) -> str:
    if port.startswith("id:"):
        found = [each.device for each in comports() if each.serial_number == port[3:]]
    else:
        known = os.path.exists(port) or port.upper() in (each.device for each in comports())
        found = [port] if known else []
    if not found:
        present = ", ".join(
            f"{each.device} (id:{each.serial_number})" for each in sorted(comports()) if each.vid
        )
        raise OwlError(f"{port}: no such port; USB serial ports here: {present or 'none'}")
    return found[0]


def _why_closed(device: str) -> str:
    if os.name != "nt":
        if not Path(device).is_char_device():
            return "is not a serial port"
        if not os.access(device, os.R_OK | os.W_OK):
            return "permission denied; on Linux, join the group that owns it (dialout or uucp)"
    return "is busy; close the other program that uses it, such as a terminal, Thonny or mpremote"
