"""Which frames a tag takes to continue its network's time, as its status shows."""

import pytest

from device.protocol import frames
from tests.device.broadcasts import ROOM, Broadcasts, resting
from tests.device.estimation.runs import follow, new_locator
from tests.device.roles.test_locator import status_of

WRAP_US = 17_210_000  # of the radio's clock, rounded up to whole rounds


def locked_on(**options):
    air = Broadcasts(ROOM, resting(0, 0, 1), **options)
    locator = new_locator(air)
    follow(locator, air, 0.1)
    assert status_of(locator)["sync"]["reference"] == 0
    return air, locator


def hear(locator, air, late_ticks=0, **fields):
    """One frame, with these fields changed for it alone."""
    usual = air.fields[:]
    for name, value in fields.items():
        air.fields[getattr(frames, name.upper())] = value
    while not air.next_slot():
        pass
    air.rx[1], air.rx[2] = divmod((air.rx[1] << 20) + air.rx[2] + late_ticks, 1 << 20)
    locator.on_frame(air.now_us, air.frame, air.rx)
    air.fields[:] = usual


@pytest.mark.parametrize("ppm", [12, -1.14])  # the second cancels the crystal's warm-up
def test_a_silence_as_long_as_the_radios_wrap_is_not_taken_for_no_time(ppm):
    air, locator = locked_on(ppm=ppm)
    air.t_us += WRAP_US
    hear(locator, air)
    assert status_of(locator)["sync"]["reference"] is None
    follow(locator, air, air.t_us / 1e6 + 0.1)
    status = status_of(locator)
    assert (status["sync"]["reference"], status["counters"]["bad_stamps"]) == (0, 0)


@pytest.mark.parametrize(
    ("stray", "counter"),
    [({"reference": 5}, "other_reference"), ({"late_ticks": 1 << 19}, "bad_stamps")],
)
def test_strays_among_good_frames_never_add_up_to_a_fresh_start(stray, counter):
    air, locator = locked_on()
    starts = status_of(locator)["counters"]["clock_starts"]
    for _ in range(30):
        hear(locator, air, **stray)
        hear(locator, air)
        hear(locator, air)
    status = status_of(locator)
    assert status["sync"]["reference"] == 0
    assert (status["counters"]["clock_starts"], status["counters"][counter]) == (starts, 30)


def test_an_anchor_that_does_not_know_its_position_is_not_used():
    air, locator = locked_on()
    before = locator.buffers()[0][:]
    hear(locator, air, has_position=0)
    assert locator.buffers()[0] == before


@pytest.mark.parametrize("late_frame", range(12))
def test_one_reflection_at_the_start_gives_no_false_skew(late_frame):
    air = Broadcasts(ROOM, resting(0, 0, 1), ppm=12)
    locator = new_locator(air)
    for frame in range(80):
        hear(locator, air, late_ticks=2000 * (frame == late_frame))  # 9 m
        skew_ppm = status_of(locator)["sync"]["skew_ppm"]
        if skew_ppm is not None:
            break
    assert skew_ppm == pytest.approx(-13.5, abs=0.1)
