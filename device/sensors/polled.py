"""What the I2C sensors share: a schedule, a start-up that never sleeps, and recovery."""

from device.checks import whole
from device.fixed import TICKS_MASK, elapsed_us
from device.viper import TYPE_CHECKING, const, micropython

if TYPE_CHECKING:
    from typing import Any

_RETRY_US = const(500_000)
_FAILURES_BEFORE_RESTART = const(3)
_SAMPLES_PER_CHECK = const(64)


class SensorError(Exception):
    """The sensor is absent, or is another chip."""


class PolledSensor:
    """A chip that is read at a steady rate.

    `sample` holds the newest result, `due_us` the `ticks_us` at which `poll` next has work (-1 at
    first), and `errors` counts failed transfers, unusable readings and lost settings.
    """

    # Set by each driver: its name, its id register, and the ids that it knows.
    _NAME: str
    _ID_REGISTER: int
    _IDS: bytes

    def __init__(self, i2c: "Any", address: int, rate_hz: int, sample: "Any", steps: tuple) -> None:
        """`steps` start the chip, each (register, byte, microseconds to wait afterwards).

        The last one must change its register, which then shows whether the chip has been reset.
        """
        self.sample = sample
        self.due_us = -1
        self.errors = 0
        self._i2c = i2c
        self._address = whole(self._NAME + ".address", address, 0x08, 0x77)
        self._period_us = 1_000_000 // rate_hz
        self._steps = steps
        self._step = -1  # identify, then take the steps, then sample
        self._failures = 0
        self._until_check = 0
        self._byte = bytearray(1)
        self._id = 0

    def check(self) -> None:
        """Raise SensorError unless the right chip answers. `poll` itself just keeps trying."""
        where = "%s: at I2C address 0x%02X" % (self._NAME, self._address)
        try:
            if not self._identify():
                raise SensorError("%s is a chip with the unknown id 0x%02X" % (where, self._id))
        except OSError:
            raise SensorError(where + " nothing answers; check SDA, SCL, supply and address")

    @micropython.viper
    def poll(self, now_us: int) -> bool:
        """True if `sample` is new. It takes the time of its bus transfers, and never sleeps."""
        due_us = int(self.due_us)
        late_us = int(elapsed_us(now_us, due_us))
        # No wait exceeds a second, so a due time further off has passed and wrapped.
        if late_us < 0 and late_us + 1_000_000 >= 0 and due_us >= 0:
            return False
        # Keep the beat, but do not try to catch up on lost samples.
        period_us = int(self._period_us)
        if late_us < 0 or late_us >= period_us:
            late_us = 0
        self.due_us = (now_us - late_us + period_us) & int(TICKS_MASK)
        return bool(self._serve(now_us))

    def _serve(self, now_us: int) -> bool:
        try:
            if self._until_check or self._ready(now_us):
                self._until_check -= 1
                return self._measure()
        except OSError:
            self._fail(now_us)
        return False

    def _fail(self, now_us: int) -> None:
        self._failures += 1
        if self._failures >= _FAILURES_BEFORE_RESTART:
            self._restart(now_us, _RETRY_US)
        else:
            self._doubt()

    def _ready(self, now_us: int) -> bool:
        """Go on starting the chip, or check that it still has its settings."""
        if self._step < len(self._steps):
            self._start(now_us)
            return False
        register, value, _ = self._steps[-1]
        if self._read_byte(register) != value:
            self._restart(now_us, 0)
            return False
        self._failures = 0
        self._until_check = _SAMPLES_PER_CHECK
        return True

    def _start(self, now_us: int) -> None:
        if self._step < 0:
            if not self._identify():
                self._restart(now_us, _RETRY_US)
                return
            self._wait(now_us, 0)
        else:
            register, value, wait_us = self._steps[self._step]
            self._take_step(register, value)
            self._wait(now_us, wait_us)
        self._step += 1

    def _restart(self, now_us: int, wait_us: int) -> None:
        self._step = -1
        self._doubt()
        self._wait(now_us, wait_us)

    def _doubt(self) -> None:
        """Count a fault. The chip may have been reset, so check it before the next sample."""
        self.errors += 1
        self._until_check = 0

    def _wait(self, from_us: int, wait_us: int) -> None:
        # Adding first could leave the small ints, and allocate.
        self.due_us = (from_us - TICKS_MASK + wait_us - 1) & TICKS_MASK

    def _identify(self) -> bool:
        self._id = self._read_byte(self._ID_REGISTER)
        return self._byte in self._IDS

    def _read_byte(self, register: int) -> int:
        self._i2c.readfrom_mem_into(self._address, register, self._byte)
        return self._byte[0]

    def _take_step(self, register: int, value: int) -> None:
        self._byte[0] = value
        self._i2c.writeto_mem(self._address, register, self._byte)

    def _measure(self) -> bool:
        """Read the chip, and say whether that gave a sample."""
        raise NotImplementedError
