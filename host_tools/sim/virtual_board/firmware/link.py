"""The firmware's end of the line to its host. Asking the time allocates nothing."""

import struct
import sys

from . import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_out = sys.stdout.buffer
_in: "Any" = sys.stdin.buffer
_request = bytearray(messages.REQUEST_BYTES)
_reply = bytearray(messages.REPLY_BYTES)
_number = 0


def tell(kind: int, value: int = 0, data: bytes = b"") -> None:
    global _number
    _number = (_number + 1) & 0xFF
    struct.pack_into(messages.REQUEST, _request, 0, messages.START, kind, _number, len(data), value)
    _out.write(_request + data if data else _request)


def tell_all(kind: int, data: bytes) -> None:
    for start in range(0, len(data), messages.MAX_DATA):
        tell(kind, 0, data[start : start + messages.MAX_DATA])


def written_part(data: "Any", span: tuple) -> bytes:
    """What a stream's `write(data)`, `write(data, count)` or `write(data, start, count)` sends."""
    data = data.encode() if isinstance(data, str) else bytes(data)
    start = span[0] if len(span) == 2 else 0
    return data[start : start + span[-1]] if span and span[-1] >= 0 else data[start:]


def ask(kind: int, value: int = 0, data: bytes = b"") -> int:
    tell(kind, value, data)
    while True:
        if not _in.readinto(_reply):
            raise SystemExit
        if _reply[0] == _number:  # a signal may have left an older reply unread
            break
    if _reply[1] == messages.INTERRUPTED:
        raise KeyboardInterrupt
    answer = 0
    for index in range(messages.REPLY_HEADER_BYTES - 1, 3, -1):
        answer = answer << 8 | _reply[index]
    return answer


def reply_data() -> bytes:
    start = messages.REPLY_HEADER_BYTES
    return bytes(_reply[start : start + (_reply[2] | _reply[3] << 8)])


def reset(how: int) -> None:
    """Have the host end this process and start another."""
    tell(messages.RESET, how)
    while _in.readinto(_reply):
        pass
    raise SystemExit
