"""A robot's own main.py that polls its tag between its other work.

Install Owl with `owl deploy --tag`, then copy this to the board as main.py.
"""

import time

from device.start import build_node
from device.tag import Fix

CONTROL_PERIOD_MS = 50


def steer(fix: Fix) -> None:
    """Your controller goes here. What it takes beyond a slot, 1 ms, costs that many frames."""
    if fix.valid:
        print("at %.2f %.2f %.2f m, within %.2f" % (fix.x, fix.y, fix.z, 2 * max(fix[6:9])))
    else:
        print("no position")


tag = build_node()
steered_ms = time.ticks_ms()
while True:
    tag.poll()
    now_ms = time.ticks_ms()
    if time.ticks_diff(now_ms, steered_ms) >= CONTROL_PERIOD_MS:
        steered_ms = now_ms
        steer(tag.fix)
