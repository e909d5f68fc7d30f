"""The inertial filter, and its settings: locator.inertial in a config."""

from device.checks import one_of, whole, with_defaults
from device.estimation.filter import Filter
from device.estimation.fix import read_fix
from device.estimation.inertial import layout
from device.estimation.inertial.barometer import observe_pressure
from device.estimation.inertial.guidance import observe_imu
from device.estimation.inertial.reading import read_inertial
from device.estimation.inertial.tuning import PAPER_ARRIVAL_NOISE, PAPER_VARIANCE_FACTOR
from device.estimation.layout import FIXED_NOISE, MAX_VARIANCE
from device.fixed import from_mm
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from device.viper import Ints

_MAX_LEVER_MM = const(2000)


def _complete(given: object) -> dict:
    name = "locator.inertial"
    if not isinstance(given, dict):
        raise ValueError("%s must be a table of settings, not %r" % (name, given))
    defaults: dict = {
        "preset": "default",
        "lever_mm": [0, 0, 0],
        "accelerometer_bias_mm_s2": 300,
        "drag_per_ks": 0,
        "rotor_vibration_mm_s2": 0,
        "barometer": 1,
    }
    settings = with_defaults(name, given, defaults)
    one_of(name + ".preset", settings["preset"], ("default", "paper"))
    lever = settings["lever_mm"]
    if not isinstance(lever, (list, tuple)) or len(lever) != 3:
        raise ValueError("%s.lever_mm must be x, y and z, not %r" % (name, lever))
    for length in lever:
        whole(name + ".lever_mm", length, -_MAX_LEVER_MM, _MAX_LEVER_MM)
    for key, low, high in (
        ("accelerometer_bias_mm_s2", 1, 700),
        ("drag_per_ks", 0, 1000),
        ("rotor_vibration_mm_s2", 0, 4000),
        ("barometer", 0, 1),
    ):
        whole(name + "." + key, settings[key], low, high)
    return settings


class InertialFilter(Filter):
    """Works as the radio-only filter whenever the IMU is silent or not to be trusted."""

    states = layout.INERTIAL_STATES

    def __init__(self, settings: dict) -> None:
        own = _complete(settings["inertial"])
        super().__init__(settings)
        self.m = m = int32s(layout.WORDS)
        for axis in range(3):
            m[layout.LEVER + axis] = from_mm(own["lever_mm"][axis])
        m[layout.HAS_LEVER] = 1 if any(own["lever_mm"]) else 0
        m[layout.DRAG] = from_mm(own["drag_per_ks"]) >> 1
        m[layout.ROTOR_VIBRATION] = from_mm(own["rotor_vibration_mm_s2"])
        m[layout.FIRST_BIAS_VARIANCE] = (from_mm(own["accelerometer_bias_mm_s2"]) >> 2) ** 2
        self._uses_barometer = own["barometer"]
        if own["preset"] == "paper":
            m[layout.PAPER] = 1
            self.w[FIXED_NOISE] = PAPER_ARRIVAL_NOISE
            self.w[MAX_VARIANCE] *= PAPER_VARIANCE_FACTOR

    def buffers(self) -> list:
        return [self.w, self.m, self.v]

    def on_imu(self, now_us: int, sample: "Ints") -> None:
        w = self.w
        observe_imu(self.m, w, now_us, sample, w)

    def on_barometer(self, now_us: int, pressure_q8: int) -> None:
        if self._uses_barometer:
            observe_pressure(self.m, self.w, now_us, pressure_q8, self.w)

    def read(self, now_us: int, out: "Ints") -> None:
        read_fix(self.w, now_us, out)
        read_inertial(self.m, self.w, now_us, out)
