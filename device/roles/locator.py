"""From frames, TDOAs and sensor samples to a fix. No I/O: a tag and a replay both enter here."""

from device.estimation import layout
from device.estimation.fix import expire, why_invalid
from device.estimation.site_check.layout import WORDS as CHECK_WORDS
from device.estimation.site_check.sweep import check_site
from device.protocol import frames, timebase
from device.protocol.timebase import SENDER, follow
from device.roles import anchor_row as row
from device.unloading import unload
from device.viper import TYPE_CHECKING, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from device.estimation.filter import Filter
    from device.viper import Ints


class Locator:
    """Takes inputs in the order of their host time, which is `ticks_us() & TICKS_MASK`.

    The same inputs give the same integers on every runtime, and none of them allocates.
    Each sensor has a method such as `on_imu(now_us, sample)`, named after its key.
    """

    def __init__(self, settings: dict) -> None:
        from device.estimation.settings import complete
        from device.roles.parts import SENSORS

        self.settings = settings = complete(settings)
        del complete
        unload(
            "estimation.settings", "checks", "roles.parts"
        )  # before the filter's code needs the room
        self._filter = _new_filter(settings)
        self.on_tdoa = self._filter.on_tdoa
        for sensor in SENSORS:
            name = "on_" + sensor.key
            setattr(self, name, getattr(self._filter, name, _ignore))
        self.read = self._filter.read
        self._base = timebase.new_timebase(settings["network"])
        self._loco: "Any" = None
        if settings["protocol"] == "loco":
            from device.roles.loco_input import LocoInput

            self._loco = LocoInput(self._filter)
        one_way = settings["protocol"] == "owl"
        self._check = int32s(CHECK_WORDS) if one_way and self._filter.watched else None
        self.fields = int32s(frames.FIELD_COUNT)  # of the last frame
        # One tuple, because each attribute costs a look-up on every frame.
        fields, w = self.fields, self._filter.w
        self._hot = (one_way, self._base, fields, self._filter.on_arrival, self._check, w)

    @micropython.viper
    def on_frame(self, now_us: int, frame: object, rx: object) -> int:
        """Take in any received bytes. Gives the id of the anchor that sent them, or -1."""
        one_way, base, fields, on_arrival, check, w = self._hot
        if not one_way:
            expire(w, now_us)
            return int(self._loco.on_frame(now_us, frame, rx)) if self._loco else -1
        outcome = int(follow(base, frame, rx, fields, now_us))
        if outcome:
            on_arrival(base, fields, outcome)
            if check:
                check_site(check, w, fields)
        else:
            expire(w, now_us)
        return ptr32(base)[int(SENDER)]

    def buffers(self) -> list:
        """The arrays that hold all of its state."""
        own = self._loco.buffers() if self._loco else [self._base]
        return self._filter.buffers() + own + ([self._check] if self._check else [])

    def reason(self, now_us: int) -> int:
        """Why the fix is invalid, as a code of estimation/reasons.py; 0 if it is valid."""
        return why_invalid(self._filter.w, now_us)

    def anchor_row(self, index: int, out: "Ints") -> bool:
        """Fill `out` as device/roles/anchor_row.py says. False if there are no more anchors."""
        w = self._filter.w
        record = layout.RECORDS + index * layout.RECORD_WORDS
        if record >= w[layout.RECORDS_END]:
            return False
        state = w[record + layout.STATE]
        out[row.ID] = w[record]
        for axis in range(3):
            out[row.POSITION_MM + axis] = _to_mm(w[record + 1 + axis])
        out[row.RESIDUAL_MM] = _to_mm(w[record + layout.RESIDUAL])
        out[row.BIAS_MM] = _to_mm(w[state]) if 0 < state < w[layout.STATES] else 0
        out[row.USED] = w[record + layout.COUNT]
        out[row.OUTLIERS] = w[record + layout.OUTLIERS]
        return True


def _ignore(now_us: int, sample: object) -> None:
    """For a sensor that the filter has no use for."""


def _new_filter(settings: dict) -> "Filter":
    if settings["estimator"] != "default":
        from device.estimation.paper import PaperFilter

        return PaperFilter(settings)
    if settings["inertial"] is not None:
        from device.estimation.inertial.filter import InertialFilter

        return InertialFilter(settings)
    from device.estimation.filter import Filter

    return Filter(settings)


def _to_mm(length: int) -> int:
    return (length >> 16) * 1000 + (((length & 0xFFFF) * 1000 + 0x8000) >> 16)
