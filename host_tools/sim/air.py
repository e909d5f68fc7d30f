"""What happens to a frame between two antennas."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from host_tools.sim.antenna import Antenna, Point
from host_tools.sim.crystal import Crystal
from host_tools.sim.manual import CHANNELS, LIGHT_M_PER_S
from host_tools.sim.tuning import Mode

_SENT_DBM = -14.3
_CAPTURE_DB = 6.0  # a frame survives an overlapping one that is this much weaker
_OTHER_CODE_DB = 15.0  # how much less a frame with another preamble code disturbs
_FREE_SPACE_DB_AT_1_M = {
    number: 20 * math.log10(4 * math.pi * channel.mhz * 1e6 / LIGHT_M_PER_S)
    for number, channel in CHANNELS.items()
}


@dataclass(frozen=True)
class Wall:
    """A wall of full height between two points of the floor plan."""

    start_m: Sequence[float]
    end_m: Sequence[float]
    loss_db: float = 6.0
    delay_m: float = 0.0

    def stands_between(self, a: Point, b: Point) -> bool:
        start, end = self.start_m, self.end_m
        return (
            _side(start, end, a) * _side(start, end, b) < 0
            and _side(a, b, start) * _side(a, b, end) <= 0
        )


def _side(a: Sequence[float], b: Sequence[float], point: Sequence[float]) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


@dataclass(slots=True, eq=False)
class Transmission:
    """A frame on the air. Times are true times at the sender's antenna."""

    antenna: Antenna
    data: bytes  # with its two CRC bytes
    mode: Mode
    marker_s: float
    gain_db: float = 0.0
    crystal: Crystal | None = None
    crc_ok: bool = True
    cut_s: float = math.inf  # when the sender broke it off
    start_s: float = field(init=False)
    end_s: float = field(init=False)
    link: tuple[int, ...] = field(init=False)
    overlaps: list["Transmission"] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        self.start_s = self.marker_s - self.mode.before_marker_s
        self.end_s = self.marker_s + self.mode.after_marker_s(len(self.data))
        self.link = self.mode.link

    @property
    def payload(self) -> bytes:
        return self.data[:-2]


@dataclass(slots=True)
class Arrival:
    """A frame as it reaches one antenna."""

    path_m: float
    level_dbm: float
    first_path_loss_db: float
    garbled: bool = False


Effect = Callable[[Transmission, Antenna, Arrival], None]


class Air:
    def __init__(self, range_m: float = math.inf, walls: Sequence[Wall] = ()) -> None:
        self.effects: list[Effect] = []  # each may change every arrival
        self.on_announce: list[Callable[[Transmission], None]] = []
        self._range_m = range_m
        self._walls = tuple(walls)
        self._recent: list[Transmission] = []
        self._fixed_links: dict[tuple[object, ...], tuple[float, float, float]] = {}

    def announce(self, frame: Transmission, now_s: float) -> None:
        """Take a frame that starts now or later."""
        # Boards run ahead of each other by the length of a poll, so keep a margin.
        self._recent = [old for old in self._recent if min(old.end_s, old.cut_s) > now_s - 0.005]
        for other in self._recent:
            if other.start_s < frame.end_s and frame.start_s < other.end_s:
                other.overlaps.append(frame)
                frame.overlaps.append(other)
        self._recent.append(frame)
        for tell in self.on_announce:
            tell(frame)

    def arrival(self, frame: Transmission, antenna: Antenna) -> Arrival:
        arrival = self._alone(frame, antenna)
        for other in frame.overlaps:
            if other.antenna is antenna or other.cut_s <= max(other.start_s, frame.start_s):
                continue
            if CHANNELS[other.mode.channel].mhz == CHANNELS[frame.mode.channel].mhz:
                margin_db = _CAPTURE_DB - _OTHER_CODE_DB * (other.mode.code != frame.mode.code)
                if self._alone(other, antenna).level_dbm + margin_db > arrival.level_dbm:
                    arrival.garbled = True
        return arrival

    def _alone(self, frame: Transmission, antenna: Antenna) -> Arrival:
        sender = frame.antenna
        if sender.fixed_at and antenna.fixed_at:
            key = sender, antenna, sender.fixed_at, antenna.fixed_at
            link = self._fixed_links.get(key)
            if link is None:
                link = self._fixed_links[key] = self._link(sender, antenna, frame.marker_s)
        else:
            link = self._link(sender, antenna, frame.marker_s)
        path_m, loss_db, first_path_loss_db = link
        level_dbm = _SENT_DBM + frame.gain_db - _FREE_SPACE_DB_AT_1_M[frame.mode.channel] - loss_db
        arrival = Arrival(path_m, level_dbm, first_path_loss_db)
        for effect in self.effects:
            effect(frame, antenna, arrival)
        return arrival

    def _link(self, sender: Antenna, receiver: Antenna, t: float) -> tuple[float, float, float]:
        a, b = sender.path(t), receiver.path(t)
        distance_m = math.dist(a, b)
        apart_m = max(distance_m, 0.05)
        x, y, z = (b[0] - a[0]) / apart_m, (b[1] - a[1]) / apart_m, (b[2] - a[2]) / apart_m
        path_m = distance_m + sender.bias_m((x, y, z)) + receiver.bias_m((-x, -y, -z))
        loss_db = 20 * math.log10(apart_m) if distance_m <= self._range_m else math.inf
        first_path_loss_db = 2.0
        for wall in self._walls:
            if wall.stands_between(a, b):
                path_m += wall.delay_m
                loss_db += wall.loss_db
                first_path_loss_db += 5.0
        return path_m, loss_db, first_path_loss_db
