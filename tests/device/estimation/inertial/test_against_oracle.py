"""The inertial filter against its float64 oracle, over a second from a state in mid-run.

The filter may treat a block as one step, where the oracle integrates each sample. That sets the
tolerances, so they hold however the kernels share out a block's work.
"""

import functools
from array import array

import numpy as np
import pytest

from device.estimation import layout as shared
from device.estimation.inertial import layout
from device.fixed import TICKS_MASK
from tests.device.estimation.inertial import oracle as textbook
from tests.device.estimation.inertial.oracle import AIR, BIAS, HEADING, TILT, VELOCITY, Oracle
from tests.device.estimation.inertial.rig import Rig, flying, still, wandering, waving
from tests.device.estimation.runs import new_locator

WINDOW_S = 1.0
BLOCK_SHARE = 0.04 / WINDOW_S
AIR_PERIOD_S = 0.1

LEVER = {"lever_mm": [300, -200, 400]}
DRAG = {"drag_per_ks": 600}
CLIMBING = wandering(size_m=(0.8, 0.6, 1.2), pace=1.5)
# The path, the attitude, the filter's settings and the locator's.
VEHICLES = {
    "hand": (wandering(), waving(130), LEVER, {}),
    "multirotor": (CLIMBING, flying(-50), DRAG, {}),
    "paper": (CLIMBING, flying(-50), DRAG | {"preset": "paper"}, {}),
    "robot": (wandering(size_m=(2, 1.5, 0)), waving(60), {}, {"height_mm": 2500}),
    "no heading": (still, waving(20, start_s=-2), {}, {}),
}


@functools.cache
def running(vehicle):
    path, attitude, inertial, settings = VEHICLES[vehicle]
    lever_m = np.divide(inertial.get("lever_mm", [0, 0, 0]), 1000)
    rig = Rig(7, path, attitude, lever_m, inertial.get("drag_per_ks", 0) / 1000)
    rig.imu += [0.1, -0.15, 0.2, 0.004, -0.003, 0.002]
    rig.run(inertial, until_s=5.5, **settings)
    return rig


class Pair:
    """A copy of a running filter, and the oracle beside it, at the end of a block."""

    def __init__(self, vehicle):
        self.rig = rig = running(vehicle)
        self.locator = new_locator(None, **rig.locator.settings)
        for buffer, state in zip(self.locator.buffers(), rig.locator.buffers(), strict=True):
            buffer[:] = state
        self.w, self.m = self.locator.buffers()[:2]
        self.index, self.dt = rig.delivered, rig.step_us / 1e6
        self.radio_heard, self.air_error_m = False, None
        self.oracle = Oracle(self.w, self.m, VEHICLES[vehicle][2])
        # The covariance is a block behind, so the oracle too must have seen a whole one.
        self.feed_block()
        self.oracle = Oracle(self.w, self.m, VEHICLES[vehicle][2])
        self.feed_block()

    def feed_block(self):
        while True:
            now_us = (self.m[layout.SAMPLE_US] + self.rig.step_us) & TICKS_MASK
            self.w[shared.HEARD_US] = (now_us - (0 if self.radio_heard else 200_000)) & TICKS_MASK
            sample = self.rig.imu[self.index]
            self.locator.on_imu(now_us, array("i", np.round(sample * 65536).astype(int)))
            self.oracle.on_imu(self.dt, sample[:3], sample[3:])
            self.index += 1
            if self.m[layout.SAMPLES] == self.m[layout.STEPS] == 0:
                return now_us

    def doubt_only(self, states, sigma, error):
        """Make all other states certain, so that what flows from these stands out."""
        everything = np.arange(self.w[shared.STATES])
        for at in textbook.packed_at(everything[:, None], everything).flat:
            self.w[at] = 0
        for state in states:
            at, counts = textbook.IN_W[state], textbook.COUNTS_PER_UNIT[state]
            self.w[textbook.packed_at(at, at)] = round((sigma * counts) ** 2 * 2**24)
            self.w[at] += round(error * counts * 65536)

    def compare(self):
        oracle, m = self.oracle, self.m
        oracle.load(self.w, m)
        start, air_s = self.index, 0
        m[layout.AIR_US], m[layout.AIR_SUM], m[layout.AIR_SAMPLES] = m[layout.SAMPLE_US], 0, 0
        first_bias = oracle.rate_bias.copy()
        while (elapsed_s := (self.index - start) * self.dt) < WINDOW_S:
            if self.air_error_m is not None and elapsed_s - air_s > AIR_PERIOD_S - 1e-6:
                pressure_pa = self.rig.pressure_pa[self.index] * np.exp(-self.air_error_m / 8630)
                self.locator.on_barometer(m[layout.SAMPLE_US], round(pressure_pa * 256))
                oracle.on_barometer(elapsed_s - air_s, pressure_pa)
                air_s = elapsed_s
            oracle.end_block(self.radio_heard)
            self.feed_block()
        assert self.w[shared.GUIDED] and m[layout.HEADING_FOUND] == oracle.heading_found

        # One block's growth may be missing. A millimetre or milliradian more allows for Q24
        # rounding in each block.
        sigma = np.sqrt(np.diag(oracle.P))
        allowed = BLOCK_SHARE * np.outer(sigma + 0.001, sigma + 0.001)
        assert_within(textbook.covariance_of(self.w, m) - oracle.P, allowed)

        # The samples use a heading and biases up to a block old. To that comes an
        # update's share of the covariance's error.
        allowed = np.r_[[0.015] * 6, [0.002] * 8] + BLOCK_SHARE * sigma
        assert_within(textbook.state_of(self.w) - oracle.x, allowed)
        # Turning about a moving axis in steps, at 2 rad/s, would be off by under a milliradian.
        assert_within((textbook.attitude_of(np.array(m)) * oracle.attitude.inv()).as_rotvec(), 1e-3)
        learnt = np.linalg.norm(oracle.rate_bias - first_bias)
        rate_bias = np.array(m[layout.RATE_BIAS : layout.RATE_BIAS + 3]) / 2**24
        assert_within(rate_bias - oracle.rate_bias, BLOCK_SHARE * learnt + 1e-5)


def assert_within(error, allowed):
    share = np.abs(error) / allowed
    assert share.max() < 1, f"worst at {np.unravel_index(share.argmax(), share.shape)}"


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_strapdown_prediction_and_aids(vehicle):
    pair = Pair(vehicle)
    assert pair.m[layout.HEADING_FOUND] == (vehicle != "no heading")
    pair.radio_heard = True
    pair.compare()


@pytest.mark.parametrize("vehicle", ["hand", "multirotor"])
@pytest.mark.parametrize(
    ("states", "sigma", "error"),
    [([], 0, 0), (VELOCITY, 0.5, 0), (TILT, 0.3, 0.3), (HEADING, 0.15, 0.15), (BIAS, 0.3, 0.2)],
    ids=["nothing", "velocity", "tilt", "heading", "bias"],
)
def test_how_one_doubt_spreads(vehicle, states, sigma, error):
    pair = Pair(vehicle)
    pair.doubt_only(states, sigma, error)
    pair.compare()


def test_levelling_by_a_doubtful_heading_makes_the_tilt_doubtful():
    pair = Pair("hand")
    pair.doubt_only(HEADING, 0.15, 0)
    pair.w[layout.TILT] += round(0.5 * 4 * 65536)
    pair.compare()


def test_a_heading_that_is_too_long_is_drawn_to_the_unit_circle():
    pair = Pair("hand")
    pair.doubt_only(HEADING, 0.1, 0)
    for at in textbook.IN_W[HEADING]:
        pair.w[at] += pair.w[at] // 4
    pair.compare()


def test_a_surprise_adds_process_noise():
    pair = Pair("hand")
    pair.doubt_only([], 0, 0)
    pair.m[layout.UNEXPLAINED : layout.UNEXPLAINED + 3] = array("i", [50_000, -40_000, 70_000])
    pair.compare()


def test_a_small_upward_surprise_that_has_lasted_adds_process_noise():
    pair = Pair("hand")
    pair.doubt_only([], 0, 0)
    pair.m[layout.SAG] = 15_000
    pair.compare()


@pytest.mark.parametrize(("vehicle", "error_m"), [("hand", 0), ("hand", 2), ("paper", 1)])
def test_barometer(vehicle, error_m):
    pair = Pair(vehicle)
    pair.doubt_only([textbook.POSITION[2], *AIR], 0.3, 0)
    pair.air_error_m = error_m
    pair.compare()


@pytest.mark.parametrize(("speed_m_s", "scatter_m"), [(0, 0.2), (1, 0.2), (1, 0.075)])
def test_an_anchors_bias_fades_with_time_and_distance(speed_m_s, scatter_m):
    pair = Pair("hand")
    w, m = pair.w, pair.m
    for record in range(shared.RECORDS, w[shared.RECORDS_END], shared.RECORD_WORDS):
        w[record + shared.SCATTER], w[record + shared.EXCESS] = round(scatter_m * 65536), 0
    for axis, share in enumerate([0.9, -0.436, 0]):
        w[shared.VELOCITY + axis] = round(share * speed_m_s * 65536)
    w[shared.BIASES], span_s = 65536, m[layout.SPAN] / 32768
    pair.feed_block()
    rate = 1 / textbook.si("ANCHOR_MEMORY_MS") + speed_m_s / textbook.si("REFLECTION_MM")
    rate *= min(scatter_m / textbook.si("MULTIPATH_MM"), 1) ** 2
    # The IMU changes the speed by some cm/s meanwhile.
    assert -np.log(w[shared.BIASES] / 65536) / span_s == pytest.approx(rate, abs=0.1)
