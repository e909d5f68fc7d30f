"""The host's side of `device.tether`: a node's trace or status, while the node runs."""

import json
import re
import secrets
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from device.tether import GRANT_BYTES, MORE, STOP
from device.trace.writer import SIGNATURE
from host_tools.board.connection import BoardError, Connection, connect
from host_tools.errors import OwlError, OwlWarning
from host_tools.output import replacing

# So much may be on its way at once. The host's driver holds it even if this process is stopped.
_GRANTS = 6
_READ_S = 0.05
_PATIENCE_S = 20
# An ESP32's port belongs to another chip and outlasts a reset, which shows only in what is said.
_RESTARTED = re.compile(rb"\nrst:0x\w+ \(|owl: (tag|anchor \d+) started on|owl: cannot start:")
_RESTARTED_BYTES = 32


@contextmanager
def _node(port: str) -> Iterator[Connection]:
    """A connection on which `node` exists. Afterwards the board goes on as it did before."""
    with connect(port, soft_reset=False) as board:
        was_running = board.evaluate("'start_node' in globals() and bool(globals().get('node'))")

        def go_on() -> None:
            if was_running:
                board.type_at_prompt(b"node.run()\r")
            else:
                board.restart()

        try:
            if not was_running:  # it was idle, or in a program of its owner's
                board.enter(soft_reset=True)
                _build_node(board)
            yield board
        except BoardError:
            board.restart()
            raise
        except BrokenPipeError:  # as in `owl monitor | head`
            board.enter(soft_reset=False)
            go_on()
            raise
        go_on()


def _build_node(board: Connection) -> None:
    try:
        board.run("from device.start import build_node\nnode = build_node()")
    except BoardError as error:
        if error.cause.startswith("ImportError"):
            raise BoardError(board.port, "Owl is not installed; use `owl deploy`") from None
        raise


def _output(board: Connection, function: str, arguments: str) -> Generator[bytes, None, None]:
    """What a function of `device.tether` writes, as it comes, with b"" in each pause.

    mpremote's own reader takes a byte at a time, which is too slow for a trace.
    """
    end = f"\0{secrets.token_hex(8)}".encode()
    board.run(f"import gc\ngc.collect()\nfrom device.tether import {function}")
    board.transport.exec_raw_no_follow(
        f"try:\n {function}({arguments})\nfinally:\n print({end.decode()!r}, end='')"
    )
    serial = board.transport.serial
    timeout_s, serial.timeout = serial.timeout, _READ_S
    held = recent = b""
    try:
        while end not in held:
            # Hold back what may be the start of the end.
            keep = next(n for n in range(len(end), -1, -1) if held.endswith(end[:n]))
            ready, held = held[: len(held) - keep], held[len(held) - keep :]
            yield ready
            received = serial.read(max(1, serial.in_waiting))
            held, recent = held + received, recent[-_RESTARTED_BYTES:] + received
            if _RESTARTED.search(recent):
                raise OwlError(f"{board.port}: the board restarted; check its supply")
        ready, _, held = held.partition(end)
        yield ready
        serial.timeout = timeout_s
        while held.count(b"\x04") < 2 and (more := serial.read(1)):
            held += more
        if traceback := held.strip(b"\x04>"):
            raise BoardError(board.port, traceback.decode(errors="replace"))
    finally:
        serial.timeout = timeout_s


def _attend(
    board: Connection, output: Generator[bytes, None, None], take: Callable[[bytes], bool]
) -> None:
    """Hand all output to `take`. When it returns true, or on Ctrl-C, the board is told to stop."""
    stopping = False
    heard_s = time.monotonic()
    with closing(output), _interrupt_deferred() as interrupted:
        for data in output:
            if (take(data) or interrupted()) and not stopping:
                stopping = True
                board.transport.serial.write(bytes([STOP]))
            if data:
                heard_s = time.monotonic()
            elif stopping and time.monotonic() > heard_s + _PATIENCE_S:
                raise OwlError(f"{board.port}: the board stopped answering")
    board.enter(soft_reset=False)  # clears the keys that came too late


@contextmanager
def _interrupt_deferred() -> Iterator[Callable[[], bool]]:
    """Turns SIGTERM and the first Ctrl-C into a flag, so that the board is left in good order."""
    pressed = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield pressed.is_set
        return

    def note(*_details: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, before[signal.SIGINT])

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for number in before:
            signal.signal(number, note)
        yield pressed.is_set
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def capture(
    port: str,
    out: Path,
    seconds: float | None = None,
    bytes_per_second: int | None = None,
    on_bytes: Callable[[int], None] = lambda _total: None,
) -> None:
    """Write a tag's trace, or the frames that an anchor hears, for `seconds` or until Ctrl-C.

    If the board is lost on the way, or a second Ctrl-C will not wait for it, what has come is
    kept before an error is raised.
    """
    failure = None
    with replacing(out) as scratch, scratch.open("wb") as file:
        total = 0
        try:
            with _node(port) as board:

                def take(data: bytes) -> bool:
                    nonlocal total
                    grants = (total + len(data)) // GRANT_BYTES - total // GRANT_BYTES
                    try:
                        total += file.write(data)
                    except OSError as error:
                        raise OSError(error.errno, error.strerror, str(out)) from None
                    board.transport.serial.write(bytes([MORE]) * grants)
                    on_bytes(total)
                    return False

                arguments = f"node, {seconds or 0}, {bytes_per_second}, {_GRANTS}"
                _attend(board, _output(board, "send_trace", arguments), take)
        except (OwlError, KeyboardInterrupt) as error:
            if total <= _GRANTS * GRANT_BYTES:
                raise
            failure = OwlError(f"{str(error) or 'interrupted'}; {out} holds the trace up to then")
    if failure:
        raise failure


def fetch(port: str, name: str, out: Path, on_progress: Callable[[float], None]) -> None:
    """Copy a trace from the board's flash."""
    with replacing(out) as scratch, connect(port) as board:
        data = b""
        if is_file := board.transport.fs_exists(name) and not board.transport.fs_isdir(name):
            data = board.transport.fs_readfile(
                name, 1024, lambda done, size: on_progress(done / size)
            )
        board.restart()
        if not data.startswith(SIGNATURE[:-2]):
            raise OwlError(f"{port}: {name} is not {'an Owl trace' if is_file else 'on the board'}")
        scratch.write_bytes(data)


def watch(port: str, on_status: Callable[[dict[str, Any]], bool], period_s: float) -> None:
    """Call `on_status` with `node.status()` until it returns true, or until Ctrl-C."""
    unread = b""
    asked_s = -period_s
    waiting = done = False
    with _node(port) as board:

        def take(data: bytes) -> bool:
            nonlocal unread, asked_s, waiting, done
            *lines, unread = (unread + data).split(b"\n")
            for line in lines:
                waiting = False
                if line.startswith(b"{") and not done:
                    try:
                        status = json.loads(line)
                    except ValueError:  # a UART has no checksum
                        warnings.warn(OwlWarning(f"{port}: an update came garbled"), stacklevel=2)
                    else:
                        done = on_status(status)
            if waiting and time.monotonic() > asked_s + _PATIENCE_S:
                raise OwlError(f"{port}: the board stopped answering")
            if not (waiting or done) and time.monotonic() >= asked_s + period_s:
                waiting, asked_s = True, time.monotonic()
                board.transport.serial.write(bytes([MORE]))
            return done

        _attend(board, _output(board, "send_status", "node"), take)
