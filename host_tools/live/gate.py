"""Lets datagrams in. Anyone on the network can send one, so all that they can fill is bounded."""

from dataclasses import asdict, dataclass

from device.outputs.datagram import MAX_BYTES
from host_tools.live.codec import Malformed, OtherVersion, decode
from host_tools.live.messages import Fix, Health

_REORDERED = 16  # a sequence number further back than this means that the tag has restarted
_LONGEST_GAP = 100_000


@dataclass(frozen=True)
class Limits:
    tags: int = 64
    forget_s: float = 10  # after this silence a tag gives up its place to a new one
    rate_hz: float = 200  # for each tag
    burst: int = 400  # Wi-Fi holds datagrams back and then delivers them together
    queued: int = 4096


@dataclass
class Drops:
    """How many messages were dropped, by cause."""

    malformed: int = 0
    oversized: int = 0
    other_version: int = 0
    flooding: int = 0
    too_many_tags: int = 0
    out_of_order: int = 0
    lost: int = 0  # fixes that a tag made and that never came
    unread: int = 0  # the reader was too slow

    def __str__(self) -> str:
        counts = asdict(self).items()
        return ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in counts if count)


@dataclass
class _Sender:
    heard_s: float
    allowance: float
    last: tuple[int, float] | None = None  # its newest fix's number and arrival


class Gate:
    def __init__(self, limits: Limits, drops: Drops) -> None:
        self._limits = limits
        self._drops = drops
        self._senders: dict[str, _Sender] = {}

    def admit(self, data: bytes, now_s: float, unnamed: str = "") -> Fix | Health | None:
        """The datagram's message, or None after counting why not."""
        drops = self._drops
        if len(data) > MAX_BYTES:
            drops.oversized += 1
            return None
        try:
            message, sequence = decode(data, unnamed)
        except OtherVersion:
            drops.other_version += 1
            return None
        except Malformed:
            drops.malformed += 1
            return None
        sender = self._senders.get(message.tag) or self._enrol(message.tag, now_s)
        if sender is None:
            drops.too_many_tags += 1
            return None
        if isinstance(message, Fix) and not self._is_next(sender, sequence, now_s):
            drops.out_of_order += 1
            return None
        earned = (now_s - sender.heard_s) * self._limits.rate_hz
        sender.allowance = min(sender.allowance + earned, self._limits.burst)
        sender.heard_s = now_s
        if sender.allowance < 1:
            drops.flooding += 1
            return None
        sender.allowance -= 1
        return message

    def _enrol(self, name: str, now_s: float) -> _Sender | None:
        senders = self._senders
        if len(senders) >= self._limits.tags:
            quietest = min(senders, key=lambda each: senders[each].heard_s)
            if now_s - senders[quietest].heard_s < self._limits.forget_s:
                return None
            del senders[quietest]
        senders[name] = _Sender(now_s, self._limits.burst)
        return senders[name]

    def _is_next(self, sender: _Sender, sequence: int, now_s: float) -> bool:
        """False for a fix that a newer one has just overtaken. Counts those that are missing."""
        if sender.last:
            step = sequence - sender.last[0]
            if -_REORDERED <= step < 0 and now_s - sender.last[1] < 1:
                return False
            if 1 < step < _LONGEST_GAP:
                self._drops.lost += step - 1
        sender.last = (sequence, now_s)
        return True
