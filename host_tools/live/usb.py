"""A tag on a serial port, put into the datagrams that it would send on Wi-Fi."""

from array import array
from collections.abc import Callable
from threading import Event

from device.estimation import layout as filter_layout
from device.estimation.fix import FIX_WORDS, VALID
from device.fixed import COUNT_MASK
from device.link import layout
from device.outputs import datagram
from device.outputs.reporter import put_anchors
from device.roles import pace
from device.viper import int32s
from host_tools.board.link import attached
from host_tools.board.messages import Message
from host_tools.board.twin import Twin
from host_tools.errors import OwlError

_HEALTH_PERIOD_US = 1_000_000


def read_port(port: str, rate_hz: int, take: Callable[[bytes], None], stop: Event) -> None:
    """Hand each datagram to `take`, until `stop` is set. The datagrams have no name."""
    try:
        _read(port, 1_000_000 // rate_hz, take, stop)
    except OwlError as error:
        if isinstance(error.__context__, OSError):  # pyserial's words for it are obscure
            raise OwlError(
                f"{port}: the port has gone; check the cable, and that no other program reads it"
            ) from None
        raise


def _read(port: str, period_us: int, take: Callable[[bytes], None], stop: Event) -> None:
    with attached(port) as link:
        if not link.twin.is_tag:
            raise OwlError(f"{port}: this board is an anchor, and only a tag has fixes")
        roster = _Roster(link.twin)
        link.ask(layout.ASK_FIXES, period_us)
        sequence, fix_us, health_us = 0, None, None
        for message in link.messages(stop.is_set):
            if message.kind == layout.FIX:
                # The link has no numbers, so time tells how many fixes are missing.
                gap_us = message.t_us - (message.t_us if fix_us is None else fix_us)
                sequence += max(1, (gap_us + period_us // 4) // period_us)
                fix_us = message.t_us
                body = [*message.words[:VALID], message.words[FIX_WORDS]]
                take(_head(datagram.FIX, sequence, fix_us) + array("i", body).tobytes())
            elif message.kind == layout.ANCHOR and (health := roster.take(message)):
                take(health)
            elif message.kind == layout.STATE:  # from a tag with a small heap
                take(roster.health(message.t_us))
            if health_us is None or message.t_us >= health_us + _HEALTH_PERIOD_US:
                health_us = message.t_us
                link.ask(layout.ASK_ANCHORS)


def _head(kind: int, sequence: int, t_us: int) -> bytes:
    signature = datagram.MAGIC | datagram.VERSION << 16 | kind << 24
    return array("I", [signature, sequence & COUNT_MASK, *divmod(t_us, 1_000_000)]).tobytes()


class _Roster:
    """Gathers a round of ANCHOR messages in the twin, where the tag's own kernel reads them."""

    def __init__(self, twin: Twin) -> None:
        self._w = twin.node.locator._filter.w
        self._pace = twin.node._pace
        self._taken: set[int] = set()

    def take(self, message: Message) -> bytes | None:
        """The datagram of health, at the end of a round of which nothing is missing."""
        words, w = message.words, self._w
        at = words[layout.ANCHOR_AT]
        if heard := words[layout.ANCHOR_HEARD : layout.ANCHOR_RECORD]:
            w[at : at + filter_layout.RECORD_WORDS] = array("i", words[layout.ANCHOR_RECORD :])
            row = pace.ROWS + w[at] % datagram.MAX_ANCHORS * pace.ROW_WORDS
            self._pace[row : row + pace.ROW_WORDS] = array("i", heard)
            self._taken.add(at)
            return None
        taken, self._taken = self._taken, set()
        if taken != set(range(filter_layout.RECORDS, at, filter_layout.RECORD_WORDS)):
            return None
        w[filter_layout.RECORDS_END] = at
        w[filter_layout.VERDICT] = words[layout.ANCHOR_VERDICT]
        w[filter_layout.CULPRIT] = words[layout.ANCHOR_CULPRIT]
        self._pace[pace.SHED] = words[layout.ANCHOR_SHED]
        return self.health(message.t_us)

    def health(self, t_us: int) -> bytes:
        out = int32s(datagram.MAX_BYTES // 4)
        end = put_anchors(out, self._w, self._pace, t_us)
        return _head(datagram.HEALTH, 0, t_us) + out[datagram.HEAD_WORDS : end].tobytes()
