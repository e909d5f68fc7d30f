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


def start_oracle(w, anchors_m, t_s):
    """From the kernels' state, with the biases in the order of the ids and the clock in SI."""
    count = w[layout.STATES]
    records = sorted(
        range(layout.RECORDS, w[layout.RECORDS_END], layout.RECORD_WORDS), key=w.__getitem__
    )
    order = [*range(6), *(w[record + layout.STATE] or count for record in records)]
    order += [min(state, count) for state in (14, 15, 16)]
    scale = np.array([1] * 14 + [-1, -4, -16])
    lower = np.zeros((count + 1, count + 1))
    lower[np.tril_indices(count + 1)] = w[layout.P :]
    P = (lower + np.tril(lower, -1).T)[np.ix_(order, order)] / 2**24 * np.outer(scale, scale)
    x = np.array(w[: count + 1])[order] / 65536 * scale
    learnt = [
        np.array([w[at + slot] for at in records]) / 65536
        for slot in (layout.EXCESS, layout.SCATTER)
    ]
    return Oracle(anchors_m, t_s, x, P, *learnt, w[layout.PENDING] / 32768)


def tdoa_gaps(locator, anchors_m, tdoas):
    """Kernels minus oracle after each TDOA. The oracle starts anew after a move or a jump."""
    advance = device_on("built").module("device.estimation.motion").advance
    w, oracle, gaps, starts = locator.buffers()[0], None, [], 0
    for t_us, a, b, difference_mm in tdoas:
        advance(w, t_us & 0x3FFFFFFF, w)
        moves, before = w[layout.RESETS], w[:6]
        locator.on_tdoa(t_us & 0x3FFFFFFF, a, b, difference_mm)
        if w[layout.PHASE] != layout.TRACKING or w[layout.ACTIVE] < 8 or w[layout.VERDICT]:
            oracle = None
        elif not oracle or w[layout.RESETS] != moves or (w[:6] == before and has_strikes(w)):
            oracle, starts = start_oracle(w, anchors_m, t_us / 1e6), starts + 1
        else:
            oracle.advance(t_us / 1e6)
            oracle.tdoa(a, b, difference_mm / 1000)
            gaps.append(position(w) - oracle.x[:3])
    assert len(gaps) > 100 * starts
    return np.array(gaps)


def has_strikes(w):
    strikes = w[layout.RECORDS + layout.STRIKES : w[layout.RECORDS_END] : layout.RECORD_WORDS]
    return any(strikes) or w[layout.NEWS] == layout.FRESH_NEWS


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
        elif w[layout.PHASE] == layout.TRACKING and not w[layout.VERDICT]:
            oracle = start_oracle(w, anchors, air.t_us / 1e6)
            oracle.x[14] += pseudorange_m
        last_us = air.t_us
    assert len(gaps) > 2500
    assert rms(gaps) < 0.01
