"""Reads the Crazyflie's micro-SD logs, versions 1 and 2."""

import math
import struct
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from host_tools.errors import OwlError
from host_tools.recordings.events import Barometer, Event, Imu, Pose, Progress, Recording, Tdoa
from host_tools.recordings.measurements import MAX_DIFFERENCE_M

_MAGIC = 0xBC
_TIME = {1: ("I", 1000), 2: ("Q", 1)}  # by version: struct letter, microseconds per count
_CHUNK_BYTES = 1 << 16
_CRC_BYTES = 4
TDOA, FORCE, RATE, HEIGHT, POSE = range(1, 6)
_WANTED = {
    "estTDOA": (TDOA, "idA idB distanceDiff"),
    "estAcceleration": (FORCE, "acc.x acc.y acc.z"),
    "estGyroscope": (RATE, "gyro.x gyro.y gyro.z"),
    "estBarometer": (HEIGHT, "baro.asl"),
    "estPose": (POSE, " ".join(f"locSrv.{k}" for k in ("x", "y", "z", "qx", "qy", "qz", "qw"))),
}
# Its rotor drag, which acts only while the rotors shake it: some logs are carried by hand.
# Its firmware scales the accelerometer to 1 g at power-up, which leaves little bias.
CRAZYFLIE = {"drag_per_ks": 500, "rotor_vibration_mm_s2": 30, "accelerometer_bias_mm_s2": 30}
_Q16_PER_G = 9.80665 * 65536
_Q16_PER_DEGREE = math.radians(65536)
_MAX_G, _MAX_DEGREES_PER_S, _MAX_HEIGHT_M = 100.0, 10_000.0, 10_000.0
_STEP_US = 1_000_000  # a record further than this from the last is believed only with the next
_DAMAGE_US = 10_000_000
_PAUSE_US = 3_600_000_000
_MAX_US = 1 << 45  # a year since power-on

Record = tuple[int, int, tuple[Any, ...]]  # a role, a time in microseconds, and a time and fields


class _Layout(NamedTuple):
    role: int  # 0 for an event that Owl has no use for
    size: int
    unpack: Callable[[bytes, int], tuple[Any, ...]]
    pick: Callable[[tuple[Any, ...]], Any] | None  # where the fields are not just those wanted


def is_usd_log(head: bytes) -> bool:
    return len(head) >= 3 and head[0] == _MAGIC and head[1] > 0 and head[2] == 0


def _pressure_q8(height_m: float) -> int:
    """Undo the firmware's conversion, which assumes 1015.7 hPa at sea level and 25 C."""
    return round(256 * 101_570 / (1 + 0.0065 * height_m / 298.15) ** (1 / 0.1902630958))


class CrazyflieLog(Recording):
    """Turns a Crazyflie's records, in its own units, into events."""

    @abstractmethod
    def _records(self, progress: Progress | None) -> Iterator[Record]: ...

    def events(self, progress: Progress | None = None) -> Iterator[Event]:
        self.losses.clear()
        now_us, first_bad_us = -_MAX_US, 0
        force: tuple[int, ...] = ()
        rate: tuple[int, ...] = ()
        last_height_m, named = math.nan, self.roster.named
        for role, t_us, fields in self._records(progress):
            if role == POSE:
                if math.isfinite(sum(fields)):
                    yield Pose(t_us, fields[1:4], fields[4:])
                continue
            if t_us > now_us:  # an input logged late is used late, never early
                now_us = t_us
            # Each test is written so that a NaN fails it.
            if role == TDOA:
                _, a, b, difference_m = fields
                if abs(difference_m) <= MAX_DIFFERENCE_M and 0 <= a < 256 and 0 <= b < 256:
                    yield Tdoa(now_us, named(int(a)), named(int(b)), round(difference_m * 1000))
                    continue
            elif role == HEIGHT:
                if abs(fields[1]) <= _MAX_HEIGHT_M:
                    if fields[1] != last_height_m:  # some logs repeat each reading at 1 kHz
                        last_height_m = fields[1]
                        yield Barometer(now_us, _pressure_q8(last_height_m))
                    continue
            else:
                _, x, y, z = fields
                if abs(x) + abs(y) + abs(z) <= (_MAX_G if role == FORCE else _MAX_DEGREES_PER_S):
                    if role == FORCE:
                        scale = _Q16_PER_G
                        force = round(x * scale), round(y * scale), round(z * scale)
                    else:
                        scale = _Q16_PER_DEGREE
                        rate = round(x * scale), round(y * scale), round(z * scale)
                    if force and rate:
                        yield Imu(now_us, force + rate)
                        force = rate = ()
                    continue
            self.losses["bad_values"] += 1
            first_bad_us = first_bad_us or t_us
        if count := self.losses["bad_values"]:
            self._warn(
                f"left out {count} measurements that are NaN or out of range, "
                f"the first at t = {first_bad_us / 1e6:.3f} s"
            )


class UsdLog(CrazyflieLog):
    kind = "usd"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with open(path, "rb") as file:
            self._head = file.read(_CHUNK_BYTES)
        self._header_bytes = 1
        self._layouts: dict[int, _Layout] = {}
        try:
            self._read_header()
        except (ValueError, struct.error) as error:
            raise OwlError(f"{path}: the header of this uSD log is cut off or damaged") from error
        self.settings = {"protocol": "tdoa"}
        if {FORCE, RATE} <= {layout.role for layout in self._layouts.values()}:
            self.settings["inertial"] = dict(CRAZYFLIE)

    def _number(self) -> int:
        self._header_bytes += 2
        return struct.unpack_from("<H", self._head, self._header_bytes - 2)[0]

    def _text(self) -> str:
        start, self._header_bytes = self._header_bytes, self._head.index(0, self._header_bytes) + 1
        return self._head[start : self._header_bytes - 1].decode("ascii")

    def _read_header(self) -> None:
        if (version := self._number()) not in _TIME:
            raise OwlError(f"{self.path}: is a version {version} uSD log; Owl reads 1 and 2")
        time_letter, self._us_per_count = _TIME[version]
        for _ in range(self._number()):
            event_id, name = self._number(), self._text()
            fields = [self._text() for _ in range(self._number())]
            names, letters = [field[:-3] for field in fields], [field[-2:-1] for field in fields]
            if not set(letters) <= set("bBhHiIlLqQefd?"):
                raise ValueError(letters)
            role, wanted = _WANTED.get(name, (0, ""))
            pick = None
            if not set(wanted.split()) <= set(names):
                role = 0
            elif role and wanted.split() != names:
                pick = itemgetter(0, *(1 + names.index(field) for field in wanted.split()))
            layout = struct.Struct("<2x" + time_letter + "".join(letters))
            self._layouts[event_id] = _Layout(role, layout.size, layout.unpack_from, pick)

    def _goes_on(self, data: bytes, at: int, t_us: int) -> bool:
        """Whether the record at `at` bears out a jump to `t_us`, as far as `data` can tell."""
        if at + _CRC_BYTES >= len(data):
            return True
        layout = self._layouts.get(int.from_bytes(data[at : at + 2], "little"))
        if layout is None or at + layout.size > len(data):
            return layout is not None
        return -_STEP_US <= layout.unpack(data, at)[0] * self._us_per_count - t_us <= _PAUSE_US

    def _records(self, progress: Progress | None) -> Iterator[Record]:
        """Yield role, time and fields. After damage, look byte by byte for a believable record."""
        layouts, us_per_count = self._layouts, self._us_per_count
        last_us, latest_us, skipped = 0, _MAX_US, 0
        with open(self.path, "rb") as file:
            crc = zlib.crc32(file.read(self._header_bytes))
            data = b""
            while chunk := file.read(_CHUNK_BYTES):
                data += chunk
                at, end = 0, len(data) - _CRC_BYTES
                while at + 2 <= end:
                    if layout := layouts.get(data[at] | data[at + 1] << 8):
                        role, size, unpack, pick = layout
                        if at + size > end:
                            break
                        fields = unpack(data, at)
                        t_us = fields[0] * us_per_count
                        if -_STEP_US <= t_us - last_us <= _STEP_US or (
                            last_us < t_us < latest_us and self._goes_on(data, at + size, t_us)
                        ):
                            last_us, latest_us = t_us, _MAX_US
                            at += size
                            if role:
                                yield role, t_us, pick(fields) if pick else fields
                            continue
                    at += 1
                    skipped += 1
                    if last_us:  # stray bytes would too often pass for a pause
                        latest_us = last_us + _DAMAGE_US
                crc = zlib.crc32(data[:at], crc)
                data = data[at:]
                if progress:
                    progress(self._share_read(file.tell()))
        if skipped:
            self.losses["damaged_bytes"] = skipped
            self._warn(f"is cut off or damaged: skipped {skipped} bytes that hold no record")
        elif len(data) != _CRC_BYTES:
            self.losses["cut_off"] = 1
            self._warn(f"is cut off at t = {last_us / 1e6:.3f} s; read as far as it goes")
        elif crc != int.from_bytes(data, "little"):
            self.losses["bad_checksum"] = 1
            self._warn("the checksum is wrong: the log is cut off or damaged; read as it is")
