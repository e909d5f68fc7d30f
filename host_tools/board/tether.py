"""A node's trace or status, while the node runs."""

import json
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from device.fixed import COUNT_MASK
from device.link import layout
from device.trace.writer import SIGNATURE
from host_tools.board.connection import connect
from host_tools.board.link import Link, attached
from host_tools.board.messages import Message
from host_tools.board.transcript import Transcript
from host_tools.errors import OwlError
from host_tools.output import replacing

_FIX_PERIOD_US = 50_000
_WORTH_KEEPING_BYTES = 3000
_ASK_AGAIN_S = 2  # for a state that has not come


@dataclass
class Missed:
    """What a tag heard nothing of, or left unused, during a capture."""

    shed: int = 0  # frames lost for want of time
    thinned: int = 0  # inputs that a slow port had no room for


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
) -> Missed:
    """Write a tag's trace, or the frames that an anchor hears, for `seconds` or until Ctrl-C.

    If the board is lost on the way, or a second Ctrl-C will not wait for it, what has come is
    kept before an error is raised.
    """
    failure = None
    missed = Missed()
    with replacing(out) as scratch, scratch.open("wb") as file:
        total = file.write(SIGNATURE)
        try:
            with attached(port) as link, _interrupt_deferred() as interrupted:
                transcript = Transcript(link.twin)
                if bytes_per_second is not None:
                    link.ask(layout.SET_RATE, bytes_per_second)
                for message in _traced(link, seconds or math.inf, interrupted, missed):
                    try:
                        total += file.write(transcript.lines(message))
                    except OSError as error:
                        raise OSError(error.errno, error.strerror, str(out)) from None
                    on_bytes(total)
        except (OwlError, KeyboardInterrupt) as error:
            if total <= _WORTH_KEEPING_BYTES:
                raise
            failure = OwlError(f"{str(error) or 'interrupted'}; {out} holds the trace up to then")
    if failure:
        raise failure
    return missed


def _traced(
    link: Link, seconds: float, interrupted: Callable[[], bool], missed: Missed
) -> Iterator[Message]:
    """The messages from the first snapshot on, for that long on the board's clock."""
    first: Message | None = None
    is_over = False

    def is_done() -> bool:
        return is_over or interrupted()

    link.ask(layout.ASK_FIXES, _FIX_PERIOD_US)
    link.ask(layout.ASK_TRACE)
    for message in link.messages(is_done):
        if first is None and message.kind != layout.SNAPSHOT:
            continue
        first = first or message
        is_over |= message.t_us - first.t_us >= seconds * 1e6
        if message.kind == layout.BYE:
            shed = message.words[layout.REPORT_SHED] - first.words[layout.REPORT_SHED]
            missed.shed = shed & COUNT_MASK
            missed.thinned = message.words[layout.REPORT_THINNED]
        elif is_over:
            continue
        elif message.after_damage and message.kind != layout.SNAPSHOT:
            link.ask(layout.ASK_TRACE)  # a new snapshot makes the replay exact again
        yield message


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
    """Call `on_status` with `node.status()`, as JSON has it, until it returns true or Ctrl-C."""
    asked_s = -math.inf
    waiting = done = False
    with attached(port) as link, _interrupt_deferred() as interrupted:

        def is_done() -> bool:
            nonlocal asked_s, waiting
            if time.monotonic() >= asked_s + period_s + waiting * _ASK_AGAIN_S:
                waiting, asked_s = True, time.monotonic()
                link.ask(layout.ASK_STATE)
            return done or interrupted()

        for message in link.messages(is_done):
            if message.kind == layout.STATE and not done:
                waiting = False
                done = on_status(json.loads(json.dumps(link.twin.status())))
