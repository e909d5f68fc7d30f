"""Following for a given time, and saying so when nothing comes."""

import math
import time
from collections.abc import Iterator

from host_tools.errors import OwlError
from host_tools.live.messages import Fix, Message, Notice
from host_tools.live.stream import Stream

_WAKE_S = 0.1
_PATIENCE_S = 3
_JITTER_S = 0.005
_LONGEST_STEP_S = 1.5  # from one fix to the next; more is a restart or a gap
_MOST_CLOCKS = 1000


def within(stream: Stream, seconds: float | None) -> Iterator[Message]:
    """The messages until a tag has sent `seconds` of fixes by its own clock.

    While no fix comes and no port works, this computer's clock counts instead. If the time ends
    without any fix, that is an error.
    """
    limit_s = math.inf if seconds is None else seconds
    clocks: dict[str, tuple[float, float]] = {}  # each tag's last `t`, and the time passed by then
    passed_s, heard_s = 0.0, time.monotonic()
    has_warned = False
    while True:
        for message in stream.read(_WAKE_S):
            if isinstance(message, Fix):
                quiet_s, heard_s = time.monotonic() - heard_s, time.monotonic()
                last_t, own_s = clocks.get(message.tag, (-math.inf, 0))
                if 0 <= message.t - last_t <= _LONGEST_STEP_S:
                    own_s += message.t - last_t
                else:
                    own_s = passed_s + (quiet_s if clocks else 0)
                if own_s >= limit_s - _JITTER_S and clocks:
                    return
                if len(clocks) > _MOST_CLOCKS:
                    clocks.clear()
                clocks[message.tag] = message.t, own_s
                passed_s = max(passed_s, own_s)
            yield message
        if stream.has_port:
            heard_s = time.monotonic()
        quiet_s = time.monotonic() - heard_s
        if passed_s + quiet_s >= limit_s and quiet_s > _PATIENCE_S:
            if clocks:
                return
            raise OwlError(_nothing(stream))
        if quiet_s > _PATIENCE_S and not clocks and not has_warned:
            has_warned = True
            yield Notice(_nothing(stream))


def _nothing(stream: Stream) -> str:
    if dropped := str(stream.drops):
        return f"no fix has come, only datagrams that were dropped: {dropped}"
    return "no fix has come; check the tag's --wifi and --send-to, and this computer's firewall"
