"""Serves the sensors and outputs that are wired to a tag. A tag with none never loads this.

A sensor has `poll(now_us)`, true for a new `sample`; `errors`; and, if it is fast, `due_us`.
An output has `poll(now_us, locator)`, which gives the microseconds to its next duty; and `skipped`.
"""

from device.fixed import elapsed_us
from device.viper import micropython


@micropython.viper
def serve(wires: object, now_us: int, wait_us: int, trace: object) -> int:
    """Poll all that `parts.connect` gave. Gives `wait_us`, or less if one is due sooner."""
    locator, sensors, outputs = wires  # type: ignore[misc]
    for row, sensor, take, one_word, fast in sensors:  # type: ignore[has-type]
        if sensor.poll(now_us):
            sample = sensor.sample
            if not trace or trace.sample(now_us, row, sample):  # type: ignore[attr-defined]
                take(now_us, sample[0] if one_word else sample)
        if fast:
            due_in_us = int(elapsed_us(int(sensor.due_us), now_us))
            if due_in_us < wait_us:
                wait_us = due_in_us
    for _, output in outputs:  # type: ignore[has-type]
        due_in_us = int(output.poll(now_us, locator))  # type: ignore[has-type]
        if due_in_us < wait_us:
            wait_us = due_in_us
    return wait_us
