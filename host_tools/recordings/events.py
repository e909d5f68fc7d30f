"""What every kind of recording is read into: one stream of events, in the locator's units.

`t_us` counts microseconds on the recording's own clock and never wraps.
"""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from host_tools.errors import OwlWarning
from host_tools.recordings.anchor_ids import Roster

TICKS_PER_S = 63_897_600_000
METRES_PER_TICK = 299_792_458 / TICKS_PER_S
WRAP_TICKS = 1 << 40

Progress = Callable[[float], None]


class Frame(NamedTuple):
    t_us: int
    data: bytes  # without the radio's CRC
    stamp_ticks: int  # the listener's 40-bit receive time
    level_dbm_q8: int
    first_path_dbm_q8: int

    @property
    def rx(self) -> tuple[int, int, int, int, int]:
        """The same numbers as the driver's `radio.rx`."""
        high, low = divmod(self.stamp_ticks, 1 << 20)
        return len(self.data), high, low, self.level_dbm_q8, self.first_path_dbm_q8


class Tdoa(NamedTuple):
    t_us: int
    a: int
    b: int
    difference_mm: int  # the distance to b minus the distance to a


class Imu(NamedTuple):
    t_us: int
    sample: Sequence[int]  # specific force in m/s^2, then rate in rad/s; xyz, Q16

    @property
    def sensor(self) -> str:
        return "imu"


class Barometer(NamedTuple):
    t_us: int
    pressure_q8: int  # Pa

    @property
    def sensor(self) -> str:
        return "barometer"

    @property
    def sample(self) -> Sequence[int]:
        return (self.pressure_q8,)


class Reading(NamedTuple):
    """A sample of any sensor that has no class of its own here."""

    t_us: int
    sensor: str  # its key in `device.roles.parts.SENSORS`
    sample: Sequence[int]


class Pose(NamedTuple):
    """Ground truth. It is never given to the locator."""

    t_us: int
    position_m: Sequence[float]
    quaternion_xyzw: Sequence[float]


class Fix(NamedTuple):
    """What the board's own locator gave at this point of the trace."""

    t_us: int
    values: Sequence[int]


class Snapshot(NamedTuple):
    """The board's locator at this point of the trace."""

    t_us: int
    release: str
    settings: dict[str, Any]
    layout: list[int]
    buffers: list[list[int]]


class Loss(NamedTuple):
    """Records are missing here, so the board knew more than a replay does."""

    t_us: int


SensorEvent = Imu | Barometer | Reading
Event = Frame | Tdoa | SensorEvent | Pose | Fix | Snapshot | Loss


def sensor_event(t_us: int, sensor: str, sample: Sequence[int]) -> SensorEvent:
    if sensor == "imu":
        return Imu(t_us, sample)
    return Barometer(t_us, *sample) if sensor == "barometer" else Reading(t_us, sensor, sample)


class Recording(ABC):
    """A file that is streamed anew by each call of `events`."""

    kind: ClassVar[str]

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings: dict[str, Any] = {}  # for the locator, as far as the file decides them
        self.roster = Roster()  # give it a site's, so that a table can name that site's anchors
        self.losses: Counter[str] = Counter()  # by cause; known once the events have been read

    @abstractmethod
    def events(self, progress: Progress | None = None) -> Iterator[Event]:
        """Yield the events in the order recorded, and warn at the end about what was lost."""

    def _share_read(self, position: int) -> float:
        return min(1.0, position / max(1, self.path.stat().st_size))

    def _warn(self, cause: str) -> None:
        warnings.warn(OwlWarning(f"{self.path}: {cause}"), stacklevel=3)
