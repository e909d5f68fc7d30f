import contextlib
import math
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Barometer, Imu, Pose, Tdoa
from host_tools.recordings.formats import open_recording
from tests.usd_logs import flight, usd_log

pytestmark = pytest.mark.filterwarnings("error")
TDOAS = [("estTDOA", 5 + n / 100, 1, 2, n / 1000) for n in range(10_000)]  # several chunks


def read(log, folder):
    (folder / "log").write_bytes(log)
    return list(open_recording(folder / "log").events())


@pytest.mark.parametrize("version", [1, 2])
def test_events_come_in_the_locators_units(tmp_path, version):
    records = [
        ("estTDOA", 2.0, 7, 3, -1.2346),
        ("estFlow", 2.001, 5, -5),
        ("estAcceleration", 2.002, 0, -0.5, 1),
        ("estGyroscope", 2.003, 180, 0, -90),
        ("estBarometer", 2.004, 0),
        ("estPose", 2.005, 1, 2, 3, 0.5, -0.5, 0.25, 0.75),
    ]
    assert read(usd_log(records, version), tmp_path) == [
        Tdoa(2_000_000, 7, 3, -1235),
        Imu(2_003_000, (0, -321_344, 642_689, 205_887, 0, -102_944)),
        Barometer(2_004_000, 101_570 * 256),
        Pose(2_005_000, (1, 2, 3), (0.5, -0.5, 0.25, 0.75)),
    ]


def test_pressure_falls_as_in_air_and_repeated_readings_count_once(tmp_path):
    heights = [("estBarometer", 1 + n / 1000, metres) for n, metres in enumerate([0, 0, 0, 10])]
    low, high = read(usd_log(heights), tmp_path)
    density = 101_570 / (287.05 * 298.15)
    assert (low.pressure_q8 - high.pressure_q8) / 256 == pytest.approx(density * 98.07, rel=0.005)


def test_fields_are_found_by_name(tmp_path):
    events = {"estTDOA": "distanceDiff(f) stdDev(f) idB(B) idA(B)"}
    log = usd_log([("estTDOA", 1, 0.5, 0.15, 2, 6)], events=events)
    assert read(log, tmp_path) == [Tdoa(1_000_000, 6, 2, 500)]


def test_an_input_logged_late_is_not_used_early_and_truth_does_not_move_it(tmp_path):
    records = [
        ("estTDOA", 1.002, 1, 2, 0),
        ("estPose", 1.009, 0, 0, 0, 0, 0, 0, 1),
        ("estTDOA", 1.001, 2, 3, 0),
    ]
    assert [e.t_us for e in read(usd_log(records), tmp_path)] == [1_002_000, 1_009_000, 1_002_000]


def test_a_nan_is_left_out_with_a_warning_that_says_where(tmp_path):
    bad = [("estTDOA", 5.5, 1, 2, math.nan), ("estGyroscope", 5.5, 0, math.inf, 0)]
    with pytest.warns(OwlWarning, match=r"log: left out 2 .* NaN .* t = 5\.500 s"):
        assert len(read(usd_log(TDOAS[:5] + bad), tmp_path)) == 5


@pytest.mark.parametrize("tail", [b"", bytes(4096), b"\xff" * 4096])
@pytest.mark.parametrize("cut", [4, 9, 16, 20])
def test_a_cut_off_log_is_read_as_far_as_it_goes(tmp_path, cut, tail):
    with pytest.warns(OwlWarning) as caught:
        events = read(usd_log(TDOAS[:100])[:-cut] + tail, tmp_path)
    assert "cut off" in str(caught[0].message)
    assert [event.difference_mm for event in events[:98]] == list(range(98))
    assert len(events) <= 100


def test_reading_goes_on_after_a_damaged_sector(tmp_path):
    log = bytearray(usd_log(TDOAS))
    log[65_300:65_812] = b"\xa5" * 511
    with pytest.warns(OwlWarning, match="skipped 5.. bytes"):
        events = read(log, tmp_path)
    assert len(events) >= 10_000 - 34
    assert events[-1].difference_mm == 9999


def test_a_pause_is_believed_but_not_one_wild_time(tmp_path):
    records = [("estTDOA", t_s, 1, 2, 0) for t_s in (5, 5.1, 700, 5.2, 900, 900.1)]
    with pytest.warns(OwlWarning, match="skipped 16 bytes"):
        events = read(usd_log(records), tmp_path)
    assert [event.t_us / 1e6 for event in events] == [5, 5.1, 5.2, 900, 900.1]


def test_a_flipped_bit_is_reported(tmp_path):
    log = bytearray(usd_log(TDOAS))
    log[-7] ^= 1
    with pytest.warns(OwlWarning, match="checksum is wrong"):
        read(log, tmp_path)


def test_a_later_version_or_a_broken_header_is_refused(tmp_path):
    with pytest.raises(OwlError, match="version 3 uSD log"):
        read(usd_log([], version=3), tmp_path)
    with pytest.raises(OwlError, match="header .* cut off"):
        read(usd_log([])[:50], tmp_path)


SHORT = usd_log(flight(0.05))


@given(st.lists(st.tuples(st.integers(0, len(SHORT) - 1), st.integers(0, 255)), max_size=12))
def test_a_mangled_log_gives_events_or_a_clear_error(tmp_path_factory, edits):
    log = bytearray(SHORT)
    for at, byte in edits:
        log[at] = byte
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(OwlError):
        times = [e.t_us for e in read(log, tmp_path_factory.getbasetemp()) if type(e) is not Pose]
        assert times == sorted(times)
