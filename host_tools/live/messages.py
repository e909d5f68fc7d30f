"""What a stream carries. Lengths are metres in site axes, and `t` is the tag's own seconds."""

from typing import NamedTuple


class Fix(NamedTuple):
    """A tag's name, the columns of a track, and why the fix is not valid (0 if it is)."""

    tag: str
    t: float
    x: float
    y: float
    z: float
    vx: float
    vy: float
    vz: float
    sx: float
    sy: float
    sz: float
    valid: int
    reason: int  # see device/estimation/reasons.py; a newer tag may send a number not listed there


class Anchor(NamedTuple):
    """An anchor as one tag hears it."""

    id: int
    x: float
    y: float
    z: float
    rate_hz: float = 0.0  # 0 once it is silent
    level_dbm: float = 0.0
    residual_m: float = 0.0
    age_s: float = 0.0  # of its last frame
    blocked: bool = False  # its path looks too long
    left_out: bool = False  # its position is known to be wrong


class Health(NamedTuple):
    """A tag sends this once a second."""

    tag: str
    t: float
    anchors: tuple[Anchor, ...] = ()
    horizontal: bool = False  # `valid` speaks of x and y only
    shed: int = 0  # slots that the tag has missed for want of time
    skipped: int = 0  # messages that it could not send


class Notice(NamedTuple):
    """One line for the user about a source, such as a pulled cable."""

    text: str


Message = Fix | Health | Notice
