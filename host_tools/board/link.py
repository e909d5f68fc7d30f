"""The host's side of `device.link`: talking to a node while it goes on running."""

import errno
import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from device import VERSION
from device.link import layout
from device.start.config import FILE_NAME, complete
from host_tools.board.connection import BoardError, Connection, opened, printable
from host_tools.board.messages import Message, Parser
from host_tools.board.twin import Twin
from host_tools.errors import OwlError

_READ_S = 0.02
_KNOCK_S = 0.5
_ANSWER_S = 3  # a board that has not answered by then is interrupted
_PATIENCE_S = 20
_NUDGE_S = 0.05  # a tag's queue holds more of a trace than this
_SILENCE_S = 2
# A prompt echoes the first of these bytes, and a running node answers the second.
_KNOCK = b"#" + bytes([layout.KNOCK])
# An ESP32's port belongs to another chip and outlasts a reset, which shows only in what is said.
_RESTARTED = re.compile(rb"\nrst:0x\w+ \(|owl: (tag|anchor \d+) started on|owl: cannot start:")


class Link:
    """Ask for things with `ask`, and read the answers from `messages`."""

    def __init__(self, board: Connection, parser: Parser, hello: Message) -> None:
        self.port = board.port
        self._serial = board.transport.serial
        self._parser = parser
        self._parts: list[tuple[int, ...]] = []
        self._unanswered_bytes = 0
        self._received_s = time.monotonic()
        self.twin = _twin(self.port, hello)
        self.ask(layout.MORE)

    def ask(self, key: int, number: int | None = None) -> None:
        """Send one of the keys of device/link/layout.py."""
        self._serial.write((b"" if number is None else b"%d" % number) + bytes([key]))

    def messages(self, is_done: Callable[[], bool]) -> Iterator[Message]:
        """All that comes until `is_done()`, which is asked 50 times a second, and then to the BYE.

        `twin` has taken over a STATE or SNAPSHOT before it is given. One that is damaged is asked
        for again.
        """
        heard_s = nudged_s = time.monotonic()
        stopping = damaged = False
        while True:
            if not stopping and is_done():
                stopping = True
                self.ask(layout.STOP)
            self._parser.text = self._parser.text[-32:]
            for message in self._parser.feed(self._receive()):
                heard_s = nudged_s = time.monotonic()
                damaged |= message.after_damage
                if self._is_whole(message):
                    yield message._replace(after_damage=damaged)
                    damaged = False
                if message.kind == layout.BYE:
                    return
            if not self._serial.in_waiting and time.monotonic() > nudged_s + _NUDGE_S:
                nudged_s = time.monotonic()
                self.ask(layout.MORE)  # in case the last one was lost
                if nudged_s > self._received_s + _SILENCE_S:
                    self._parser.give_up_waiting()
                if nudged_s > heard_s + _PATIENCE_S:
                    raise OwlError(f"{self.port}: the board stopped answering")
            if _RESTARTED.search(self._parser.text):
                raise OwlError(f"{self.port}: the board restarted; check its supply")

    def _receive(self) -> bytes:
        data: bytes = self._serial.read(max(1, self._serial.in_waiting))
        if data:
            self._received_s = time.monotonic()
        self._unanswered_bytes += len(data)
        if self._unanswered_bytes >= layout.WINDOW_BYTES // 2:
            self._unanswered_bytes = 0
            self.ask(layout.MORE)
        return data

    def _is_whole(self, message: Message) -> bool:
        if message.kind == layout.PART:
            self._parts.append(message.words)
            return False
        parts, self._parts = self._parts, []
        if message.kind not in (layout.STATE, layout.SNAPSHOT):
            return True
        if self.twin.take(parts, message.words):
            return True
        self.ask(layout.ASK_STATE if message.kind == layout.STATE else layout.ASK_TRACE)
        return False


def _twin(port: str, hello: Message) -> Twin:
    try:
        said = json.loads(hello.data)
        if said["release"] == VERSION:
            twin = Twin(complete(said["config"]))
            if twin.layout == said["layout"]:
                return twin
    except (ValueError, KeyError, TypeError):
        pass
    raise _other_release(port)


def _other_release(port: str) -> OwlError:
    return OwlError(f"{port}: the board has another release of Owl; run `owl deploy` on it again")


@contextmanager
def attached(port: str) -> Iterator[Link]:
    """A link to the board's node. The node that Owl's main.py runs is never stopped for it.

    At a prompt, or in a program of its owner's, a node is started, and the board reset afterwards.
    """
    with opened(port) as board:
        parser = Parser()
        restarts = False
        hello = _knock(board, parser, _ANSWER_S, gives_up_at_echo=True)
        if hello is None:
            restarts = _find_node(board)
            if board.evaluate("node.link is None"):
                restarts, hello = True, _run_lean_link(board)
            else:
                board.type_at_prompt(b"node.run()\r")
                hello = _knock(board, parser, _PATIENCE_S, gives_up_at_echo=False)
        if hello is None:
            raise OwlError(f"{port}: the board stopped answering")
        parser.text = b""
        try:
            yield Link(board, parser, hello)
        except BaseException as error:
            if not isinstance(error, OSError) or error.filename or error.errno == errno.EPIPE:
                with suppress(OSError, OwlError):  # the first error is the one to tell
                    _leave(board, restarts)
            raise
        _leave(board, restarts)


def _leave(board: Connection, restarts: bool) -> None:
    if restarts:
        board.enter(soft_reset=False)
        board.restart()
    else:
        board.transport.serial.write(bytes([layout.STOP]))


def _knock(
    board: Connection, parser: Parser, patience_s: float, gives_up_at_echo: bool
) -> Message | None:
    serial = board.transport.serial
    serial.timeout = _READ_S
    serial.reset_input_buffer()
    parser.give_up_waiting()
    parser.text = b""
    knock_s = time.monotonic()
    end_s = knock_s + patience_s
    while time.monotonic() < end_s or serial.in_waiting:
        if time.monotonic() >= knock_s:
            parser.give_up_waiting()
            serial.write(_KNOCK)
            knock_s = time.monotonic() + _KNOCK_S
        data = serial.read(max(1, serial.in_waiting))
        for message in parser.feed(data):
            if message.kind == layout.HELLO:
                return message
        if data and not parser.text.endswith(data):  # a message is coming in
            knock_s = time.monotonic() + _KNOCK_S
        if gives_up_at_echo and parser.text.startswith(_KNOCK[:1]):
            break
        if time.monotonic() > end_s + _PATIENCE_S:  # a program that never stops printing
            break
    return None


def _run_lean_link(board: Connection) -> Message:
    """For a tag with a small heap. Gives what stands for its HELLO."""
    try:
        board.run(
            "from device.start.heap import packed\n"
            "link = packed(lambda: __import__('device.link.lean').link.lean.LeanLink(node))"
        )
        release, lengths = board.evaluate("(device.VERSION, link.layout)", "device")
        config = board.run(f"for line in open({FILE_NAME!r}): print(line, end='')")
    except BoardError as error:
        board.restart()
        if error.cause.startswith("MemoryError"):
            raise OwlError(
                f"{board.port}: the tag leaves too little memory to be watched"
            ) from None
        raise
    board.type_at_prompt(b"node.run(link.serve)\r")
    board.transport.serial.timeout = _READ_S
    said = {"release": release, "layout": lengths, "config": json.loads(config)}
    return Message(layout.HELLO, 0, (), json.dumps(said).encode())


def _find_node(board: Connection) -> bool:
    """See to it that `node` is one of this release. True if it is not that of main.py."""
    board.enter(soft_reset=False)
    node = "globals().get('node')"
    if board.evaluate(f"'start_node' in globals() and bool({node})"):
        if not board.evaluate("hasattr(node, 'link')"):
            board.type_at_prompt(b"node.run()\r")
            raise _other_release(board.port)
        return False
    board.enter(soft_reset=True)
    try:
        said = board.run("from device.start import start_node\nnode = start_node()")
        if not board.evaluate("bool(node)"):
            cause = said.strip().rpartition("owl: cannot start: ")[2]
            raise OwlError(f"{board.port}: {printable(cause)}")
        if not board.evaluate("hasattr(node, 'link')"):
            raise _other_release(board.port)
    except OwlError as error:
        board.restart()
        if isinstance(error, BoardError) and error.cause.startswith("ImportError"):
            raise BoardError(board.port, "Owl is not installed; use `owl deploy`") from None
        raise
    return True
