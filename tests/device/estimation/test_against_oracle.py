import csv

import numpy as np
import pytest

from device.estimation import layout
from device.protocol import frames
from host_tools.recordings.events import Tdoa
from host_tools.recordings.formats import open_recording
from host_tools.recordings.site import read_site
from tests.device.broadcasts import HALL, METRES_PER_TICK, ROOM, Broadcasts, circling
from tests.device.estimation.oracle import Oracle
from tests.device.estimation.runs import new_locator, rms
from tests.runtimes import device_on


def position(w):
    return np.array(w[:3]) / 65536


def tdoa_gaps(locator, anchors_m, tdoas):
    """Kernels minus oracle after each TDOA. The oracle starts wherever a search ends."""
    advance = device_on("built").module("device.estimation.motion").advance
    w, oracle, searches, gaps = locator.buffers()[0], None, 0, []
    for t_us, a, b, difference_mm in tdoas:
        advance(w, t_us & 0x3FFFFFFF)
        if w[layout.RESETS] != searches:
            searches, oracle = w[layout.RESETS], Oracle(anchors_m, t_us / 1e6, position(w))
        locator.on_tdoa(t_us & 0x3FFFFFFF, a, b, difference_mm)
        if w[layout.PHASE] == layout.TRACKING:
            oracle.advance(t_us / 1e6)
            oracle.tdoa(a, b, difference_mm / 1000)
            if w[layout.USABLE]:
                gaps.append(position(w) - oracle.x[:3])
    return np.array(gaps)


def flight_gaps(folder, log):
    with open(folder / "flights.csv") as index:
        anchors = next(row["anchors"] for row in csv.DictReader(index) if row["log"] == log)
    site = read_site(folder / anchors)
    locator = new_locator(None, "tdoa", anchors_mm=site.locator_settings()["anchors_mm"])
    tdoas = [event for event in open_recording(folder / log).events() if type(event) is Tdoa]
    return tdoa_gaps(locator, [site.positions_m[anchor] for anchor in range(8)], tdoas)


@pytest.mark.parametrize("log", ["0426-traj13", "0425-traj10"])
def test_real_flights_stay_within_a_centimetre_of_float64(real_data, log):
    gaps = flight_gaps(real_data / "flights", log)
    assert len(gaps) > 4000
    assert rms(gaps) < 0.01


LIMITS = [(ROOM, circling(2, 1)), (HALL, circling(30, 20, (0, 0, 20)))]


@pytest.mark.parametrize(("anchors", "path"), LIMITS, ids=["room", "100 m at 20 m/s"])
def test_tdoas_stay_within_a_centimetre_of_float64(anchors, path):
    air = Broadcasts(anchors, path)
    tdoas = [(air.t_us + 2500, *air.next_tdoa()) for _ in range(2000)]
    gaps = tdoa_gaps(new_locator(air, "tdoa"), anchors, tdoas)
    assert len(gaps) > 1500
    assert rms(gaps) < 0.01


@pytest.mark.parametrize(("anchors", "path"), LIMITS, ids=["room", "100 m at 20 m/s"])
def test_one_way_frames_stay_within_a_centimetre_of_float64(anchors, path):
    air = Broadcasts(anchors, path)
    locator = new_locator(air)
    w, oracle, gaps, last_us, unwrapped = locator.buffers()[0], None, [], 0, None
    while air.t_us < 4e6:
        if not air.next_slot():
            continue
        locator.on_frame(air.now_us, air.frame, air.rx)
        sent = air.fields[frames.TIME_HI] << 20 | air.fields[frames.TIME_LO]
        ticks = ((air.rx[1] << 20 | air.rx[2]) - sent) % 2**40
        unwrapped = ticks if unwrapped is None else unwrapped
        pseudorange_m = (ticks - unwrapped) * METRES_PER_TICK
        if oracle:
            oracle.advance(air.t_us / 1e6)
            oracle.arrival(air.fields[frames.ANCHOR], (air.t_us - last_us) / 1e6, pseudorange_m)
            gaps.append(position(w) - oracle.x[:3])
        elif w[layout.PHASE] == layout.TRACKING:
            implied, skew, drift = np.array(w[14:17]) / 65536
            oracle = Oracle(anchors, air.t_us / 1e6, position(w))
            oracle.start_clock(pseudorange_m - implied, -4 * skew, -16 * drift)
        last_us = air.t_us
    assert w[layout.RESETS] == 1
    assert rms(gaps) < 0.01
