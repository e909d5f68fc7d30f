"""The tag role: it listens, locates itself, and never transmits."""

from collections import namedtuple

from device.estimation.fix import ATTITUDE, FIX_WORDS, HEADING_KNOWN, VALID
from device.fixed import TICKS_MASK
from device.radio import RECEIVED, RX_WORDS
from device.roles.node import Node
from device.roles.pace import (
    COST_US,
    FIX_US,
    FRAME_US,
    LATE_US,
    NOT_COMPARABLE,
    NOW_US,
    ROUND_SLOTS,
    SILENCE_US,
    SLOT_US,
    WIRES_HELD,
    WIRES_US,
    WIRES_WAIT_US,
    WORDS,
    cap_one_age,
    keeps_up,
    note_heard,
    note_schedule,
)
from device.unloading import unload
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from device.radio import Radio

Fix = namedtuple(
    "Fix", ("x", "y", "z", "vx", "vy", "vz", "sx", "sy", "sz", "valid", "attitude", "heading_known")
)

_FIX_PERIOD_US = const(50_000)  # in the trace
_BEHIND_US = const(200)  # a frame that has waited less tells of nothing but the loop's own jitter


class Tag(Node):
    """Poll it at least once a slot; `fix` and `status()` are as of the last poll.

    `parts` are further sensors and outputs, by their keys in `device.roles.parts`.
    """

    def __init__(
        self,
        radio: "Radio",
        time: "Any",
        config: dict,
        imu: "Any" = None,
        barometer: "Any" = None,
        mavlink_uart: "Any" = None,
        **parts: "Any",
    ) -> None:
        from device.roles.parts import SENSORS

        if imu is not None:
            parts["imu"] = imu
        if barometer is not None:
            parts["barometer"] = barometer
        settings = {"network": config.get("network", 1)}
        for sensor in SENSORS:
            setattr(self, sensor.key, parts.get(sensor.key))
            if sensor.key in parts:
                settings["inertial"] = {}
        settings.update(config.get("locator", {}))
        if settings.get("protocol") == "loco":
            from device.protocol.loco import RADIO

            config = dict(config, radio=dict(RADIO, **config.get("radio", {})))
        # Working these out takes heap for a moment, so the locator is loaded afterwards.
        radio_settings = radio.Settings(**config.get("radio", {}))
        from device.roles.locator import Locator

        self.locator = Locator(settings)
        self.trace: "Any" = None
        if mavlink_uart is not None:
            from device.outputs.mavlink import MavlinkOutput

            parts["mavlink"] = MavlinkOutput(mavlink_uart, config.get("mavlink") or {})
        self._pace = int32s(WORDS)
        self._wires = None
        serve: "Any" = None
        if parts:
            from device.roles.parts import connect
            from device.roles.wires import Wires

            self._wires = connect(self.locator, parts, self._pace)
            serve = Wires(self._wires, self._pace, radio.irq, time.ticks_us).serve
        unload("roles.parts")
        self._pace[SLOT_US] = config.get("schedule", {}).get("slot_us", 1000)
        self._fix = int32s(FIX_WORDS)
        self._no_frame = int32s(RX_WORDS)
        locator = self.locator
        self._hot = (self._pace, radio.frame, radio.rx, locator.on_frame, locator.fields, serve)
        super().__init__(radio, time, config, radio_settings)
        self._pace[NOW_US] = self._pace[FRAME_US] = time.ticks_us() & TICKS_MASK
        self._radio_restarted()

    @micropython.viper
    def _step(self, event: int, now_us: int) -> int:
        pace_buffer, frame, rx, on_frame, fields, serve = self._hot
        trace = self.trace
        pace = ptr32(pace_buffer)
        if event == int(RECEIVED):
            report = ptr32(rx)
            if int(keeps_up(pace, report, now_us, pace_buffer)):
                anchor = -1
                if not trace or trace.frame(now_us, frame, rx):
                    anchor = int(on_frame(now_us, frame, rx))
                if anchor >= 0:
                    note_heard(pace, report, anchor, now_us)
                    if int(note_schedule(pace, ptr32(fields), now_us)):
                        self._expect_slots(pace[int(SLOT_US)], pace[int(ROUND_SLOTS)])
                if pace[int(LATE_US)] > _BEHIND_US or pace[int(COST_US)] > pace[int(SLOT_US)]:
                    cost_us = (int(self._ticks_us()) - now_us) & 0xFFFF
                    pace[int(COST_US)] += (cost_us - pace[int(COST_US)]) >> 3
                pace[int(FRAME_US)] = now_us
        elif (now_us - pace[int(FRAME_US)]) & int(TICKS_MASK) > int(SILENCE_US):
            self._note_silence(now_us)
            pace[int(FRAME_US)] = now_us
        pace[int(NOW_US)] = now_us
        cap_one_age(pace, now_us)
        wait_us = pace[int(SLOT_US)]
        if serve:
            due_in_us = pace[int(WIRES_WAIT_US)] - (
                (now_us - pace[int(WIRES_US)]) & int(TICKS_MASK)
            )
            if due_in_us <= 0 or (pace[int(WIRES_HELD)] and event == int(RECEIVED)):
                due_in_us = int(serve(now_us, trace))
                pace[int(WIRES_US)] = now_us
                pace[int(WIRES_WAIT_US)] = due_in_us
            if due_in_us < wait_us:
                wait_us = due_in_us
        if trace and trace is not self.link:  # which sends fixes and writes by itself
            self._record(now_us)
        return wait_us

    def _note_silence(self, now_us: int) -> None:
        """An empty frame tells the locator, and so a replay, that time has passed."""
        frame = self.radio.frame
        if self.trace is None or self.trace.frame(now_us, frame, self._no_frame):
            self.locator.on_frame(now_us, frame, self._no_frame)

    def _record(self, now_us: int) -> None:
        if (now_us - self._pace[FIX_US]) & TICKS_MASK >= _FIX_PERIOD_US:
            self._pace[FIX_US] = now_us
            self.locator.read(now_us, self._fix)
            self.trace.fix(now_us, self._fix)
        self.trace.flush(now_us)

    def _radio_restarted(self) -> None:
        """The stamps have jumped. The time base notices that by itself."""
        self._pace[LATE_US] = NOT_COMPARABLE

    def feed_imu(self, force_m_s2: "Any", rate_rad_s: "Any") -> None:
        """Take a sample from an IMU that Owl has no driver for. This allocates.

        Each argument is x forward, y left, z up; at rest the force is +9.81 on z.
        """
        samples = self._samples()
        samples.feed(self, "imu", samples.imu_sample(force_m_s2, rate_rad_s))

    def feed_barometer(self, pressure_pa: float) -> None:
        """Take a reading from a barometer that Owl has no driver for. This allocates."""
        samples = self._samples()
        samples.feed(self, "barometer", samples.barometer_sample(pressure_pa))

    def _samples(self) -> "Any":
        """A module that is loaded on demand, and that a radio-only tag is deployed without."""
        if self.locator.settings["inertial"] is None:
            raise ValueError('to feed a sensor, set "inertial": {} in the config\'s "locator"')
        from device.roles import samples

        return samples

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
