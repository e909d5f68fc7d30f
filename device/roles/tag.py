"""The tag role: it listens, locates itself, and never transmits."""

from collections import namedtuple

from device.estimation.fix import ATTITUDE, FIX_WORDS, HEADING_KNOWN, VALID
from device.fixed import COUNT_MASK, TICKS_MASK, elapsed_us
from device.radio import RECEIVED
from device.roles.locator import Locator
from device.roles.node import Node
from device.viper import TYPE_CHECKING, const, inline, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from device.radio import Radio

Fix = namedtuple(
    "Fix", ("x", "y", "z", "vx", "vy", "vz", "sx", "sy", "sz", "valid", "attitude", "heading_known")
)

# Slots of the `pace` buffer.
NOW_US = const(0)  # of the last poll
_FRAME_US = const(1)  # of the last poll that gave the locator a frame
_READ_US = const(2)  # of the last poll that read one
_STAMP = const(3)  # its radio time in 2**16 ticks, 1.026 us
_LATE_US = const(4)  # how long it had waited in the radio
_COST_US = const(5)  # running mean time per frame, taken only while the tag is behind
_SLOT_US = const(6)
_DICE = const(7)
SHED = const(8)  # slots missed or skipped for want of time
_FIX_US = const(9)  # of the last fix in the trace
ROWS = const(10)  # then a row for each anchor id, modulo 32:
ROW_ID = const(0)  # plus 1
ROW_HEARD_US = const(1)
ROW_INTERVAL_US = const(2)  # running mean
ROW_LEVEL = const(3)  # dBm, Q8
_WORDS = const(10 + 32 * 4)

_NOT_COMPARABLE = const(-0x20000000)  # as _LATE_US, it makes the next frame count as on time
_FIX_PERIOD_US = const(50_000)
SILENCE_US = const(2_000_000)
OLDEST_US = const(600_000_000)  # an age stops here, since the clock comes round in 18 minutes


@inline
@micropython.viper
def _keeps_up(pace: ptr32, rx: ptr32, now_us: int) -> int:
    """Count the slots that passed while this frame waited. 0 if it is to be skipped too.

    A tag that is slower than the slots would lose the same anchors in every round. Skipping frames
    at random instead spreads the loss.
    """
    stamp = (rx[1] << 4) | (rx[2] >> 16)
    radio_us = (stamp - pace[_STAMP]) & 0xFFFFFF
    radio_us += radio_us >> 4  # a little long, in case the host's clock runs fast
    late_us = pace[_LATE_US] + int(elapsed_us(now_us, pace[_READ_US])) - radio_us
    if late_us < 0 or late_us > 16_000_000:
        late_us = 0
    pace[_STAMP] = stamp
    pace[_READ_US] = now_us
    pace[_LATE_US] = late_us if late_us < pace[_SLOT_US] << 8 else 0
    shed = late_us // pace[_SLOT_US]
    keep = 1
    if pace[_COST_US] > pace[_SLOT_US]:
        pace[_DICE] = (pace[_DICE] * 75 + 74) % 65537
        keep = (pace[_DICE] >> 8) & 1
    pace[SHED] = (pace[SHED] + shed + 1 - keep) & int(COUNT_MASK)
    return keep


@inline
@micropython.viper
def _note(pace: ptr32, rx: ptr32, anchor: int) -> int:
    row = ROWS + ((anchor & 31) << 2)
    interval_us = (pace[NOW_US] - pace[row + ROW_HEARD_US]) & int(TICKS_MASK)
    if pace[row + ROW_ID] != anchor + 1 or interval_us > SILENCE_US:
        pace[row + ROW_INTERVAL_US] = 0
    elif pace[row + ROW_INTERVAL_US]:
        pace[row + ROW_INTERVAL_US] += (interval_us - pace[row + ROW_INTERVAL_US] + 8) >> 4
    else:
        pace[row + ROW_INTERVAL_US] = interval_us
    pace[row + ROW_ID] = anchor + 1
    pace[row + ROW_HEARD_US] = pace[NOW_US]
    pace[row + ROW_LEVEL] = rx[3]
    return 0


class Tag(Node):
    """Poll it at least once a slot; `fix` and `status()` are as of the last poll."""

    def __init__(
        self,
        radio: "Radio",
        time: "Any",
        config: dict,
        imu: "Any" = None,
        barometer: "Any" = None,
        mavlink_uart: "Any" = None,
    ) -> None:
        settings = {"network": config.get("network", 1)}
        wired = imu is not None or barometer is not None
        if wired:
            settings["inertial"] = {}
        settings.update(config.get("locator", {}))
        self.locator = Locator(settings)
        if settings.get("protocol") == "loco":
            from device.protocol.loco import RADIO

            config = dict(config, radio=dict(RADIO, **config.get("radio", {})))
        self.trace: "Any" = None
        self.imu = imu
        self.barometer = barometer
        self._mavlink: "Any" = None
        if mavlink_uart is not None:
            from device.outputs.mavlink import MavlinkOutput

            self._mavlink = MavlinkOutput(mavlink_uart, config.get("mavlink") or {})
            wired = True
        self._pace = int32s(_WORDS)
        self._pace[_SLOT_US] = config.get("schedule", {}).get("slot_us", 1000)
        self._fix = int32s(FIX_WORDS)
        self._no_frame = int32s(len(radio.rx))
        self._hot = (self._pace, radio.frame, radio.rx, self.locator.on_frame, wired)
        super().__init__(radio, time, config)
        self._pace[NOW_US] = self._pace[_FRAME_US] = time.ticks_us() & TICKS_MASK
        self._radio_restarted()

    @micropython.viper
    def _step(self, event: int, now_us: int) -> int:
        pace_buffer, frame, rx, on_frame, wired = self._hot
        trace = self.trace
        pace = ptr32(pace_buffer)
        pace[NOW_US] = now_us
        if event == int(RECEIVED):
            report = ptr32(rx)
            if int(_keeps_up(pace, report, now_us)):
                if trace:
                    anchor = int(self._locate(now_us, rx))
                else:
                    anchor = int(on_frame(now_us, frame, rx))
                if anchor >= 0:
                    _note(pace, report, anchor)
                if pace[_LATE_US] or pace[_COST_US] > pace[_SLOT_US]:
                    cost_us = (int(self._ticks_us()) - now_us) & 0xFFFF
                    pace[_COST_US] += (cost_us - pace[_COST_US]) >> 3
                pace[_FRAME_US] = now_us
        elif (now_us - pace[_FRAME_US]) & int(TICKS_MASK) > SILENCE_US:
            # An empty frame tells the locator, and so a replay, that time has passed.
            self._locate(now_us, self._no_frame)
            pace[_FRAME_US] = now_us
        heard = ROWS + ROW_HEARD_US + ((now_us >> 20) & 124)  # each row in turn, for 4 s
        if (now_us - pace[heard]) & int(TICKS_MASK) > OLDEST_US:
            pace[heard] = (now_us - OLDEST_US) & int(TICKS_MASK)
        wait_us = pace[_SLOT_US]
        if wired:
            wait_us = int(self._serve_wires(now_us, wait_us))
        if trace:
            self._record(now_us)
        return wait_us

    def _locate(self, now_us: int, rx: "Any") -> int:
        frame = self.radio.frame
        if self.trace is None or self.trace.frame(now_us, frame, rx):
            return self.locator.on_frame(now_us, frame, rx)
        return -1

    def _serve_wires(self, now_us: int, wait_us: int) -> int:
        trace = self.trace
        sensor = self.imu
        if sensor is not None:
            if sensor.poll(now_us) and (trace is None or trace.imu(now_us, sensor.sample)):
                self.locator.on_imu(now_us, sensor.sample)
            wait_us = min(wait_us, elapsed_us(sensor.due_us, now_us))
        sensor = self.barometer
        if sensor is not None and sensor.poll(now_us):
            self._feed_pressure(now_us, sensor.sample[0])
        if self._mavlink is not None:
            wait_us = min(wait_us, self._mavlink.poll(now_us, self.locator))
        return wait_us

    def _feed_pressure(self, now_us: int, pressure_q8: int) -> None:
        if self.trace is None or self.trace.barometer(now_us, pressure_q8):
            self.locator.on_barometer(now_us, pressure_q8)

    def _record(self, now_us: int) -> None:
        if (now_us - self._pace[_FIX_US]) & TICKS_MASK >= _FIX_PERIOD_US:
            self._pace[_FIX_US] = now_us
            self.locator.read(now_us, self._fix)
            self.trace.fix(now_us, self._fix)
        self.trace.flush(now_us)

    def _radio_restarted(self) -> None:
        """The stamps have jumped. The time base notices that by itself."""
        self._pace[_LATE_US] = _NOT_COMPARABLE

    def feed_imu(self, force_m_s2: "Any", rate_rad_s: "Any") -> None:
        """Take a sample from an IMU that Owl has no driver for. This allocates.

        Each argument is x forward, y left, z up; at rest the force is +9.81 on z.
        """
        from device.roles.samples import imu_sample  # loaded on demand, to spare the heap

        sample = imu_sample(self.locator.settings, force_m_s2, rate_rad_s)
        now_us = self._ticks_us() & TICKS_MASK
        if self.trace is None or self.trace.imu(now_us, sample):
            self.locator.on_imu(now_us, sample)

    def feed_barometer(self, pressure_pa: float) -> None:
        """Take a reading from a barometer that Owl has no driver for. This allocates."""
        from device.roles.samples import pressure_sample

        self._feed_pressure(
            self._ticks_us() & TICKS_MASK, pressure_sample(self.locator.settings, pressure_pa)
        )

    def read(self, out: "Any") -> bool:
        """Fill an array("i") of 16 with the fix in integers, without allocating. True if valid."""
        if len(out) < FIX_WORDS:  # native code checks no index
            raise ValueError("a fix needs 16 ints")
        self.locator.read(self._pace[NOW_US], out)
        return out[VALID] == 1

    @property
    def fix(self) -> Fix:
        """Position, velocity and standard deviations in metres and seconds. This allocates."""
        out = self._fix
        valid = self.read(out)
        attitude = tuple(value / 2.0**28 for value in out[ATTITUDE:HEADING_KNOWN])
        values: list = [out[index] / 65536 for index in range(VALID)]
        values += [valid, attitude if any(attitude) else None, out[HEADING_KNOWN] == 1]
        return Fix(*values)

    def status(self) -> dict:
        from device.roles.tag_status import describe_tag  # loaded on demand, to spare the heap

        status = super().status()
        describe_tag(self, status)
        return status
