"""Serves the sensors and outputs that are wired to a tag. A tag with none never loads this."""

from device.fixed import elapsed_us
from device.viper import TYPE_CHECKING, micropython

if TYPE_CHECKING:
    from typing import Any

    from device.roles.locator import Locator


class Wires:
    """Takes drivers by the keys of `device.roles.parts`.

    A sensor has `poll(now_us)`, true for a new `sample`; `errors`; and, if fast, `due_us`.
    An output has `poll(now_us, locator)`, which gives the microseconds to its next duty,
    and `skipped`.
    """

    def __init__(self, locator: "Locator", drivers: dict) -> None:
        from device.roles.parts import OUTPUTS, SENSORS

        sensors = []
        for row in SENSORS:
            if row.key in drivers:
                driver, take = drivers.pop(row.key), getattr(locator, "on_" + row.key)
                sensors.append((row, driver, driver.poll, take, row.words == 1, row.fast))
        outputs = [(row.key, drivers.pop(row.key)) for row in OUTPUTS if row.key in drivers]
        if drivers:
            raise TypeError("a tag has no sensor or output named " + ", ".join(drivers))
        self._hot: "Any" = (locator, sensors, outputs)

    @micropython.viper
    def serve(self, now_us: int, wait_us: int, trace: object) -> int:
        """Poll them all. Gives `wait_us`, or less if one of them is due sooner."""
        locator, sensors, outputs = self._hot
        for row, sensor, poll, take, one_word, fast in sensors:
            if poll(now_us):
                sample = sensor.sample
                if not trace or trace.sample(now_us, row, sample):  # type: ignore[attr-defined]
                    take(now_us, sample[0] if one_word else sample)
            if fast:
                due_in_us = int(elapsed_us(int(sensor.due_us), now_us))
                if due_in_us < wait_us:
                    wait_us = due_in_us
        for _, output in outputs:
            due_in_us = int(output.poll(now_us, locator))
            if due_in_us < wait_us:
                wait_us = due_in_us
        return wait_us

    def add_counters(self, counters: dict) -> None:
        _, sensors, outputs = self._hot
        for row, sensor, *_ in sensors:
            counters[row.key + "_errors"] = sensor.errors
        for key, output in outputs:
            counters[key + "_skipped"] = output.skipped
