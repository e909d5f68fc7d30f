"""The default filter, on which the others build."""

from device.estimation import layout
from device.estimation.arrival import observe_arrival
from device.estimation.fix import read_fix
from device.estimation.motion import advance
from device.protocol.timebase import ARRIVED_US
from device.viper import TYPE_CHECKING, micropython, ptr32

if TYPE_CHECKING:
    from device.viper import Ints


class Filter:
    """The radio-only filter. Others change `states` and override what they do differently."""

    states = layout.EXTRAS  # without the clock's
    clock_states = 3

    def __init__(self, settings: dict) -> None:
        from device.estimation.blank import new_site, new_state

        one_way = settings["protocol"] == "owl"
        if not one_way:
            from device.estimation.tdoa import observe_tdoa

            self._observe_tdoa = observe_tdoa
        self.site = new_site(settings)
        self.w = new_state(settings, self.states, self.clock_states if one_way else 0)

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
