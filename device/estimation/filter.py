"""The default filter, and the set-up that all filters share."""

from device.estimation import layout
from device.estimation.anchors import SITE_CALIBRATED, SITE_PLACED, SITE_ROW_WORDS
from device.estimation.arrival import observe_arrival
from device.estimation.fix import read_fix
from device.estimation.motion import advance
from device.fixed import from_mm
from device.protocol.timebase import ARRIVED_US
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from array import array

    Ints = array[int]

_WORLD_MM = const(2_000_000)


def new_site(settings: dict) -> "Ints":
    """The anchors' given positions and calibrations, as `anchors.py` reads them."""
    starts: dict[int, int] = {}
    for row in settings["anchors_mm"] + settings["bias_mm"]:
        starts.setdefault(row[0], 1 + len(starts) * SITE_ROW_WORDS)
    site = int32s(1 + len(starts) * SITE_ROW_WORDS)
    site[0] = len(site)
    for key, flag in (("anchors_mm", SITE_PLACED), ("bias_mm", SITE_CALIBRATED)):
        for row in settings[key]:
            start = starts[row[0]]
            site[start] = row[0]
            site[start + flag] = 1
            for index in range(1, len(row)):
                site[start + flag + index] = from_mm(row[index])
    return site


class Filter:
    """The radio-only filter. Others change `states` and override what they do differently."""

    states = layout.EXTRAS  # without the clock's
    clock_states = 3

    def __init__(self, settings: dict) -> None:
        one_way = settings["protocol"] == "owl"
        count = self.states + (self.clock_states if one_way else 0)
        if not one_way:
            from device.estimation.tdoa import observe_tdoa

            self._observe_tdoa = observe_tdoa
        self.site = new_site(settings)
        self.w = w = int32s(layout.P + (count + 1) * (count + 2) // 2)
        w[layout.STATES] = count
        w[layout.CLOCK] = self.states if one_way else 0
        w[layout.RECORDS_END] = layout.RECORDS
        w[layout.AXES] = 3
        if settings["height_mm"] is not None:
            w[layout.AXES] = 2
            w[2] = from_mm(settings["height_mm"])
        bounds_mm = settings["bounds_mm"] or [-_WORLD_MM] * 3 + [_WORLD_MM] * 3
        for index in range(6):
            w[layout.BOUNDS + index] = from_mm(bounds_mm[index])
        w[layout.MAX_VARIANCE] = (from_mm(settings["max_sigma_mm"]) >> 8) ** 2

    def buffers(self) -> list:
        return [self.w]

    @micropython.viper
    def on_arrival(self, base: ptr32, fields: ptr32, outcome: int) -> int:
        w = ptr32(self.w)
        advance(w, base[int(ARRIVED_US)])
        return int(observe_arrival(w, self.site, base, fields, outcome))

    def on_tdoa(self, now_us: int, a: int, b: int, difference_mm: int) -> None:
        advance(self.w, now_us)
        self._observe_tdoa(self.w, self.site, a, b, difference_mm)

    def on_imu(self, now_us: int, sample: "Ints") -> None:
        """Radio only: there is nothing to do with it."""

    def on_barometer(self, now_us: int, pressure_q8: int) -> None:
        """Radio only: there is nothing to do with it."""

    def read(self, now_us: int, out: "Ints") -> None:
        read_fix(self.w, now_us, out)
