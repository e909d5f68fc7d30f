"""The host's half of the virtual board: it runs the firmware and answers for its hardware."""

import json
import math
import os
import select
import signal
import struct
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.runtimes import unix
from host_tools.runtimes.rewrite import sign_extended
from host_tools.sim.virtual_board.firmware import messages
from host_tools.sim.virtual_board.hardware import Fault, Hardware
from host_tools.sim.virtual_board.serial_port import SerialPort

_START = "__import__('firmware.power_on').power_on.live(globals())"
_WAKE_S = 0.05
_UART_FIFO_BYTES = 128
# On a board Ctrl-C waits for native code, such as the driver, to end. So it is raised where a
# program asks the time or uses the port, and only failing that anywhere else.
_INTERRUPTIBLE = (messages.NOW, messages.SLEEP, messages.CONSOLE_READ, messages.CONSOLE_POLL)
_INTERRUPT_PATIENCE_S = 0.5


class _Reset(Exception):
    """Ends one life of the firmware. The argument is one of the kinds of reset."""


class VirtualBoard:
    """`folder` is its flash. `version` makes it claim another release of MicroPython.

    With `baud`, its prompt is on a UART of that speed, as an ESP32's is.
    """

    def __init__(
        self,
        folder: Path,
        *,
        fault: Fault | None = None,
        moving: bool = False,
        flash_kb: int = 1408,
        version: tuple[int, int, int] | None = None,
        baud: int | None = None,
    ) -> None:
        self._command = [unix.executable(), "-c", _START]
        self._extends_sign = unix.architecture() == "x64"
        if folder.exists() and not folder.is_dir():
            raise OwlError(f"{folder}: is a file; the virtual board needs a folder")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder.resolve()
        self.hardware = Hardware(self.folder, fault, moving)
        self.hard_resets = 0
        self._settings = {
            "folder": str(self.folder),
            "flash_bytes": 1024 * flash_kb,
            "version": version,
            "paste_window_bytes": _UART_FIFO_BYTES if baud else 4096,
        }
        self._port = SerialPort(baud)
        self._printed_s = 0.0
        self.port = self._port.name
        self._uart = SerialPort()
        self.uart_port = self._uart.name
        self.hardware.uart.listeners.append(self._uart.write_or_lose)
        self._typed = bytearray()
        self._stopping = False
        self._watchdog_s = self._bite_s = math.inf

    @property
    def traffic(self) -> tuple[int, int]:
        """The bytes that the port has carried both ways, and the round trips."""
        return self._port.carried_bytes, self._port.turns

    def stop(self) -> None:
        """Make `serve` return. Any thread may call it."""
        self._stopping = True

    def serve(self) -> None:
        reset = messages.POWER_ON
        try:
            while not self._stopping:
                reset = self._live(reset)
                if reset == messages.POWER_ON:
                    self.hard_resets += 1
                    self._watchdog_s = self._bite_s = math.inf
        finally:
            self._port.close()
            self._uart.close()

    def _live(self, reset: int) -> int:
        """Run the firmware until the next reset, and return its kind."""
        self.hardware.rewire()
        self._interrupt_character = -1
        self._interrupt_due_s: float | None = None
        self._source = bytearray()
        self._translated = b""
        self._lead_s = self.hardware.now_s - time.monotonic()
        with subprocess.Popen(
            [*self._command, json.dumps(self._settings | {"reset": reset})],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=Path(__file__).parent,
            env=os.environ | {"MICROPYPATH": ":.frozen"},
            bufsize=0,
            start_new_session=True,  # Ctrl-C in the host's terminal is not for the board
        ) as process:
            try:
                self._relay(process)
            except _Reset as ending:
                return ending.args[0]
            finally:
                process.kill()
        raise OwlError(f"{self.port}: MicroPython stopped with status {process.returncode}")

    def _relay(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        requests, replies = process.stdout.fileno(), process.stdin.fileno()
        unread = b""
        while True:
            ready = self._wait(_WAKE_S, requests)
            if not ready:
                if self._interrupt_is_overdue():  # the program is busy with itself
                    self._interrupt_due_s = None
                    process.send_signal(signal.SIGINT)
                continue
            if not (received := os.read(requests, 1 << 16)):
                return
            unread += received
            while unread:
                if unread[0] != messages.START:
                    text, start, rest = unread.partition(bytes([messages.START]))
                    self._print(text.replace(b"\n", b"\r\n"))
                    unread = start + rest
                    continue
                if len(unread) < messages.REQUEST_BYTES:
                    break
                _, kind, number, length, value = struct.unpack_from(messages.REQUEST, unread)
                end = messages.REQUEST_BYTES + length
                if len(unread) < end:
                    break
                data, unread = unread[messages.REQUEST_BYTES : end], unread[end:]
                if kind < messages.FIRST_ANSWERED:
                    self._obey(kind, value, data)
                else:
                    with suppress(BrokenPipeError):
                        os.write(replies, self._reply(kind, number, value, data))
                if self.hardware.now_s > self._bite_s:
                    raise _Reset(messages.POWER_ON)

    def _wait(self, most_s: float, *others: int) -> bool:
        """Take in what has been typed. True if one of `others` can be read."""
        if self._stopping:
            raise _Reset(messages.SOFT_RESET)
        port = self._port.fileno()
        ready = select.select([port, *others], [], [], most_s)[0]
        if port in ready:
            ready.remove(port)
            self._typed += self._port.read()
            self._find_interrupt()
        return bool(ready)

    def _find_interrupt(self) -> None:
        if self._interrupt_character >= 0 and self._interrupt_character in self._typed:
            del self._typed[: self._typed.rindex(self._interrupt_character) + 1]
            self._interrupt_due_s = self._interrupt_due_s or (
                time.monotonic() + _INTERRUPT_PATIENCE_S
            )

    def _interrupt_is_overdue(self) -> bool:
        return self._interrupt_due_s is not None and time.monotonic() > self._interrupt_due_s

    def _print(self, data: bytes) -> None:
        if stalled_s := self._port.write(data):
            self.hardware.sleep(round(1e6 * stalled_s))
        if byte_s := self._port.byte_s:  # the program waits for room in the UART's FIFO
            self._printed_s = max(self._printed_s, self.hardware.now_s) + len(data) * byte_s
            wait_s = self._printed_s - _UART_FIFO_BYTES * byte_s - self.hardware.now_s
            if wait_s > 0:
                self.hardware.sleep(round(1e6 * wait_s))

    def _obey(self, kind: int, value: int, data: bytes) -> None:
        match kind:
            case messages.CONSOLE_WRITE:
                self._print(data)
            case messages.SOURCE_IN:
                self._source += data
            case messages.WATCHDOG:
                self._watchdog_s = value / 1000 or self._watchdog_s
                self._bite_s = self.hardware.now_s + self._watchdog_s
            case messages.RESET:
                raise _Reset(value)
            case _:
                self.hardware.obey(kind, value, data)

    def _reply(self, kind: int, number: int, value: int, data: bytes) -> bytes:
        match kind:
            case messages.CONSOLE_READ:
                self._await_input(math.inf)
                value, data = 0, b""
                if not self._interrupt_due_s:
                    # Ctrl-C is left for later, since the keys before it may start a program.
                    data = bytes(self._typed[: messages.MAX_DATA])
                    data = data[:1] + data[1:].partition(b"\x03")[0]
                    del self._typed[: len(data)]
            case messages.CONSOLE_POLL:
                value, data = self._poll_console(value & 7, (value >> 3) / 1000), b""
            case messages.INTERRUPT_CHARACTER:
                self._interrupt_character, value = value, 0
                # This firmware starts more slowly than a board's, so keys may have come early.
                self._find_interrupt()
            case messages.SOURCE_OUT:
                data = self._next_translated()
                value = len(data)
            case _:
                value, data = self.hardware.answer(kind, value, data)
                if kind == messages.SLEEP:
                    self._keep_to_real_time()
        status = messages.DONE
        last_chance = self._interrupt_character < 0 or self._interrupt_is_overdue()
        if self._interrupt_due_s and (kind in _INTERRUPTIBLE or last_chance):
            status, self._interrupt_due_s = messages.INTERRUPTED, None
        reply = struct.pack(messages.REPLY, number, status, len(data), value) + data
        return reply.ljust(messages.REPLY_BYTES)

    def _await_input(self, most_s: float) -> None:
        """Simulated time stands still meanwhile, so that a slow host changes nothing."""
        end_s = time.monotonic() + most_s
        while not (self._typed or self._interrupt_due_s) and time.monotonic() < end_s:
            self._wait(min(_WAKE_S, most_s))

    def _poll_console(self, events: int, wait_s: float) -> int:
        writable = messages.POLL_OUT if events & messages.POLL_OUT and self._port.writable() else 0
        if events & messages.POLL_IN and not writable:
            self._await_input(wait_s)
        return writable | (events & messages.POLL_IN if self._typed else 0)

    def _keep_to_real_time(self) -> None:
        """A program that only sleeps would otherwise race ahead and keep a core busy."""
        lead_s = self.hardware.now_s - time.monotonic()
        if lead_s > self._lead_s:
            self._wait(min(lead_s - self._lead_s, _WAKE_S))
        else:
            self._lead_s = lead_s

    def _next_translated(self) -> bytes:
        if self._source:
            self._translated, self._source = bytes(self._source), bytearray()
            if self._extends_sign:
                with suppress(SyntaxError, ValueError):  # MicroPython will say what is wrong
                    self._translated = sign_extended(self._translated.decode()).encode()
        part = self._translated[: messages.MAX_DATA]
        self._translated = self._translated[messages.MAX_DATA :]
        return part
