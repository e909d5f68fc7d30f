"""The host's clock comes round after 17.9 minutes. No stored time may then look recent."""

import numpy as np
import pytest

from device.estimation.fix import ATTITUDE, RESET_COUNT, SIGMA, VALID
from host_tools.replay import runner
from tests.device.broadcasts import ROOM, Broadcasts, resting
from tests.device.estimation.script import Script

SECOND = 1_000_000
STOP = 2 * SECOND
BACK = STOP + (1 << 30)  # when the clock next reads as it did at STOP
HERE, THERE = (-1, -1.5, 2.5), (2, 0, 1)
UPRIGHT, UPSIDE_DOWN = [0, 0, 9.81, 0, 0, 0], [0, 0, -9.81, 0, 0, 0]


def every(step_ms, from_us, until_us):
    return np.arange(from_us, until_us + 1, step_ms * 1000)


def carried_off(**air):
    """The tag is elsewhere when the radio returns."""
    return Broadcasts(ROOM, lambda t_s: HERE if t_s < 100 else THERE, **air)


def assert_finds_the_new_place(fixes):
    valid = fixes[:, VALID] == 1
    assert valid[-1] and np.abs(fixes[valid, :3] / 65536 - THERE).max() < 0.5


@pytest.mark.parametrize(
    ("protocol", "settings"),
    [
        ("tdoa", {}),
        ("owl", {}),
        ("owl", {"inertial": {}}),
        ("tdoa", {"estimator": "paper-tdoa", "max_sigma_mm": 1000}),
        ("owl", {"estimator": "paper-toa", "max_sigma_mm": 1000}),
    ],
)
def test_after_a_silence_of_everything_it_starts_afresh(protocol, settings):
    script = Script(carried_off(), protocol).radio(0, STOP).imu(every(10, 0, STOP), UPRIGHT)
    script = script.silence(STOP + 2 * SECOND, BACK).radio(BACK + 20_000, BACK + SECOND)
    times = np.r_[STOP, every(10, BACK - 200_000, BACK + SECOND)]
    fixes = script.fixes(times, **settings)
    before, silent = fixes[0], fixes[1:][times[1:] < BACK + 20_000]
    assert before[VALID] and before[ATTITUDE] == (1 << 28 if "inertial" in settings else 0)
    assert not silent[:, VALID].any() and silent[:, SIGMA].min() > 10 << 16
    assert not fixes[1:, ATTITUDE:].any()
    assert fixes[-1, RESET_COUNT] > before[RESET_COUNT]
    assert_finds_the_new_place(fixes[1:])


@pytest.mark.parametrize("settings", [{}, {"estimator": "paper-tdoa", "max_sigma_mm": 9000}])
@pytest.mark.parametrize("protocol", ["tdoa", "owl"])
def test_anchors_that_do_not_return_do_not_count_as_heard(protocol, settings):
    air = carried_off(extra_m=lambda t_s, anchor: None if t_s > 100 and anchor > 2 else 0)
    script = Script(air, protocol).radio(0, STOP).silence(STOP + 2 * SECOND, BACK)
    fixes = script.radio(BACK, BACK + SECOND).fixes(every(10, BACK, BACK + SECOND), **settings)
    assert not fixes[:, VALID].any() and fixes[:, SIGMA].min() > 10 << 16


@pytest.mark.parametrize("back", [BACK, STOP + (3 << 28)], ids=["just now", "in the future"])
def test_an_imu_that_runs_on_does_not_keep_the_radios_times_alive(back):
    script = Script(carried_off()).radio(0, STOP).imu(every(100, 0, back + SECOND), UPRIGHT)
    times = every(10, back - 200_000, back + SECOND)
    fixes = script.radio(back + 100_000, back + SECOND).fixes(times, inertial={})
    assert not fixes[times < back + 100_000, VALID].any()
    assert_finds_the_new_place(fixes)


@pytest.fixture(scope="module")
def steady_radio():
    """Ten seconds at 40 TDOAs a second, again and again."""
    air = Broadcasts(ROOM, resting(*HERE))
    times = every(25, 0, BACK + 3 * SECOND)
    tdoas = np.resize([air.next_tdoa() for _ in range(400)], (len(times), 3))
    return Script(air).plus(runner.TDOA, times, tdoas)


def test_a_dead_imus_attitude_does_not_return_nor_carry_on(steady_radio):
    script = steady_radio.imu(every(10, 0, STOP), UPRIGHT)
    script = script.imu(every(10, BACK + 50_000, BACK + 100_000), UPSIDE_DOWN)
    times = np.r_[STOP, every(10, BACK - 200_000, BACK + 100_000)]
    fixes = script.fixes(times, inertial={})
    assert fixes[0, ATTITUDE] and fixes[1:, VALID].all()
    assert not fixes[(times > STOP) & (times < BACK + 50_000), ATTITUDE:].any()
    assert fixes[-1, ATTITUDE + 1] / 2**28 == pytest.approx(1, abs=0.001)


def test_a_barometer_that_returns_takes_a_new_reference(steady_radio):
    def fixes(later_pa):
        script = steady_radio.barometer(every(100, 0, STOP + 2 * SECOND), 98_000)
        script = script.barometer(every(100, BACK + 2_100_000, BACK + 3 * SECOND), later_pa)
        return script.fixes(every(100, BACK, BACK + 3 * SECOND), inertial={})

    # The weather has made 3 m of difference, which would not count as a jump.
    same = fixes(98_000)
    assert same[:, VALID].all() and (fixes(98_035) == same).all()
