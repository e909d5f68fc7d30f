"""The default filter, on which the others build."""

from device.estimation import layout
from device.estimation.arrival import observe_arrival
from device.estimation.fix import read_fix
from device.estimation.integrity.layout import WORDS as WATCH_WORDS
from device.estimation.motion import advance
from device.estimation.tuning import HURRIED_STEP_US
from device.protocol.frames import SLOT_US
from device.protocol.timebase import ARRIVED_US
from device.unloading import unload
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from device.viper import Ints

_STEPS_PER_TDOA = const(64)  # at most: so many fall due only where TDOAs are sparse


class Filter:
    """The radio-only filter. Others change `states` and override what they do differently."""

    states = layout.EXTRAS  # without the clock's
    clock_states = 3
    watched = True  # by the integrity monitor

    def __init__(self, settings: dict) -> None:
        from device.estimation.blank import new_site, new_state

        one_way = settings["protocol"] == "owl"
        if not one_way:
            from device.estimation.tdoa import observe_tdoa

            self._observe_tdoa = observe_tdoa
        self.site = new_site(settings)
        self.w = new_state(settings, self.states, self.clock_states if one_way else 0)
        self.v = int32s(WATCH_WORDS if self.watched else 1)
        del new_site, new_state
        unload("estimation.blank")
        if self.watched:  # loaded last, since a heap that is nearly full has no room for a buffer
            from device.estimation.integrity.monitor import watch

            self._watch = watch

    def buffers(self) -> list:
        return [self.w, self.v]

    @micropython.viper
    def on_arrival(self, base: ptr32, fields: ptr32, outcome: int) -> int:
        w_array = self.w
        w = ptr32(w_array)
        advance(w, base[int(ARRIVED_US)], w_array)
        if int(observe_arrival(w, self.site, base, fields, outcome, w_array)):
            # The next frame comes a slot later, so a longer slot has room for more steps.
            steps = (fields[int(SLOT_US)] + int(HURRIED_STEP_US) - 1) // int(HURRIED_STEP_US)
            self._watch(self.v, w_array, steps)
        return 0

    def on_tdoa(self, now_us: int, a: int, b: int, difference_mm: int) -> None:
        advance(self.w, now_us, self.w)
        if self._observe_tdoa(self.w, self.site, a, b, difference_mm, self.w):
            self._watch(self.v, self.w, _STEPS_PER_TDOA)

    def on_imu(self, now_us: int, sample: "Ints") -> None:
        """Radio only: there is nothing to do with it."""

    def on_barometer(self, now_us: int, pressure_q8: int) -> None:
        """Radio only: there is nothing to do with it."""

    def read(self, now_us: int, out: "Ints") -> None:
        read_fix(self.w, now_us, out)
