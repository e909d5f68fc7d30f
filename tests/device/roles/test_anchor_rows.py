from array import array

from tests.device.broadcasts import ROOM, Broadcasts, anchors_mm, resting
from tests.device.estimation.runs import follow, new_locator


def test_the_rows_give_the_announced_positions_to_the_millimetre():
    air = Broadcasts(ROOM, resting(0, 0, 1))
    locator = new_locator(air)
    follow(locator, air, 0.1)
    rows, row = [], array("i", [0] * 8)
    while locator.anchor_row(len(rows), row):
        rows.append(list(row[:4]))
    assert sorted(rows) == anchors_mm(ROOM)
