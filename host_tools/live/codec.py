"""Datagrams to messages and back. device/outputs/datagram.py has the layout."""

import struct

from device.fixed import COUNT_MASK
from device.outputs import datagram as layout
from host_tools.live.messages import Anchor, Fix, Health

_HEAD = struct.Struct("<HBB3I")
_FIX = struct.Struct("<9iI")
_HEALTH = struct.Struct("<4I")
_ROW = struct.Struct("<I5i2I")
_Q16 = 1 << 16
_DECIMALS = 5  # as in a track: enough to tell all Q16 values apart


class Malformed(ValueError):
    """These bytes are not a datagram of Owl's."""


class OtherVersion(Malformed):
    """They may be one, of a version or kind that this release does not know."""


def decode(data: bytes, unnamed: str = "") -> tuple[Fix | Health, int]:
    """The message and its sequence number. A datagram without a name gets `unnamed`."""
    try:
        magic, version, kind, sequence, seconds, microseconds = _HEAD.unpack_from(data)
        if magic != layout.MAGIC:
            raise Malformed("it is not Owl's")
        if version != layout.VERSION or kind not in (layout.FIX, layout.HEALTH):
            raise OtherVersion(f"it is of version {version} and kind {kind}")
        if microseconds >= 1_000_000:
            raise Malformed("its time is out of range")
        read = _fix if kind == layout.FIX else _health
        return read(data, (seconds * 1_000_000 + microseconds) / 1e6, unnamed), sequence
    except struct.error:
        raise Malformed("it is cut short") from None


def _fix(data: bytes, t: float, unnamed: str) -> Fix:
    *state, reason = _FIX.unpack_from(data, _HEAD.size)
    if reason > 255 or min(state[6:]) < 0:
        raise Malformed("a value is out of range")
    name = _name(data[_HEAD.size + _FIX.size :], unnamed)
    return Fix._make([name, t, *map(_metres, state), int(reason == 0), reason])


def _health(data: bytes, t: float, unnamed: str) -> Health:
    shed, skipped, axes, count = _HEALTH.unpack_from(data, _HEAD.size)
    if count > layout.MAX_ANCHORS:
        raise Malformed("it has too many anchors")
    start = _HEAD.size + _HEALTH.size
    end = start + count * _ROW.size
    anchors = tuple(_anchor(data, at) for at in range(start, end, _ROW.size))
    return Health(_name(data[end:], unnamed), t, anchors, axes == 2, shed, skipped)


def _anchor(data: bytes, at: int) -> Anchor:
    word, x, y, z, residual, level, interval_us, age_us = _ROW.unpack_from(data, at)
    return Anchor(
        word & 0xFF,
        _metres(x),
        _metres(y),
        _metres(z),
        rate_hz=round(1e6 / interval_us, 1) if interval_us else 0.0,
        level_dbm=round(level / 256, 1),
        residual_m=_metres(residual),
        age_s=age_us / 1e6,
        blocked=bool(word & layout.BLOCKED),
        left_out=bool(word & layout.LEFT_OUT),
    )


def _metres(q16: int) -> float:
    return round(q16 / _Q16, _DECIMALS)


def _name(raw: bytes, unnamed: str) -> str:
    try:
        name = raw.decode()
    except UnicodeDecodeError:
        raise Malformed("its name is not UTF-8") from None
    if len(raw) > layout.MAX_NAME_BYTES or not name.isprintable() or not (name or unnamed):
        raise Malformed("its name is missing, too long or not printable")
    return name or unnamed


def encode(message: Fix | Health, sequence: int = 0) -> bytes:
    """The datagram that a tag would send. A fix is valid if its `reason` is 0."""
    if isinstance(message, Fix):
        kind = layout.FIX
        body = _FIX.pack(*(round(value * _Q16) for value in message[2:11]), message.reason)
    else:
        kind = layout.HEALTH
        axes = 2 if message.horizontal else 3
        body = _HEALTH.pack(message.shed, message.skipped, axes, len(message.anchors))
        body += b"".join(map(_row, message.anchors))
    time = divmod(round(message.t * 1e6), 1_000_000)
    head = _HEAD.pack(layout.MAGIC, layout.VERSION, kind, sequence & COUNT_MASK, *time)
    return head + body + message.tag.encode()


def _row(anchor: Anchor) -> bytes:
    return _ROW.pack(
        anchor.id | layout.BLOCKED * anchor.blocked | layout.LEFT_OUT * anchor.left_out,
        *(round(value * _Q16) for value in (anchor.x, anchor.y, anchor.z, anchor.residual_m)),
        round(anchor.level_dbm * 256),
        round(1e6 / anchor.rate_hz) if anchor.rate_hz else 0,
        round(anchor.age_s * 1e6),
    )
