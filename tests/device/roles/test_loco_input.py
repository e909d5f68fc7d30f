"""What the filter learns from Loco frames besides their TDOAs."""

from array import array

import pytest

from device.estimation import layout
from device.radio import RX_FIRST_PATH_LEVEL, RX_LEVEL
from tests import loco_air
from tests.device.estimation.runs import new_locator


def test_a_weak_first_path_is_noted_for_its_anchor():
    locator = new_locator(None, "loco")
    for frame in loco_air.broadcasts(3, 0.5, lambda t_s: (2.0, 3.0, 1.0)):
        rx = array("i", frame.rx)
        rx[RX_LEVEL] = -80 << 8
        rx[RX_FIRST_PATH_LEVEL] = (-92 if frame.data[13] == 2 else -83) << 8
        locator.on_frame(frame.t_us, frame.data, rx)
    w = locator._filter.w
    records = range(layout.RECORDS, w[layout.RECORDS_END], layout.RECORD_WORDS)
    fades_db = {w[record]: w[record + layout.FADE] / 256 for record in records}
    assert fades_db.pop(2) == pytest.approx(12, abs=0.1)
    assert list(fades_db.values()) == pytest.approx([3] * (len(loco_air.ROOM) - 1), abs=0.1)
