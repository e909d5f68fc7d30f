"""A MicroPython script: a tag on generated frames for as many seconds as its argument says.

`python -m tests.device.long_run` runs it for an hour of tag time.
"""

import sys


def measure(seconds):
    from array import array

    from broadcasts import ROOM, Broadcasts, circling, distance

    from device.roles.locator import Locator

    air, locator, fix = Broadcasts(ROOM, circling(2, 1)), Locator({}), array("i", [0] * 16)
    squares, counts, wraps, lost, worst_m, last_hi = [0.0] * 10, [0] * 10, 0, 0, 0.0, 0
    while air.t_us < seconds * 1_000_000:
        air.feed(locator)
        wraps += air.rx[1] < last_hi
        last_hi = air.rx[1]
        if air.t_us % 10_000 == 0 and air.t_us > 1_000_000:
            locator.read(air.now_us, fix)
            error_m = distance([value / 65536 for value in fix[:3]], air.path(air.t_us / 1e6))
            tenth = (air.t_us - 1) // (seconds * 100_000)
            squares[tenth] += error_m**2
            counts[tenth] += 1
            lost += not fix[9]
            worst_m = max(worst_m, error_m)
    print("radio_wraps", wraps, "invalid_rows", lost, "searches", fix[10])
    print("first_tenth_rms_m", (squares[0] / counts[0]) ** 0.5)
    print("last_tenth_rms_m", (squares[9] / counts[9]) ** 0.5, "worst_m", worst_m)


def in_micropython(seconds):
    from pathlib import Path

    from host_tools.runtimes import unix

    script = Path(__file__)
    extra = {"broadcasts": script.with_name("broadcasts.py").read_text()}
    entries = ["device.roles.locator", "broadcasts"]
    return unix.run(script, [seconds], entries=entries, extra=extra)


if sys.implementation.name == "micropython":
    measure(int(sys.argv[-1]))
elif __name__ == "__main__":
    print(in_micropython(3600))
