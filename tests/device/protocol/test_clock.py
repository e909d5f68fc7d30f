"""The clock tracker on generated stamps. The tests of `owl inspect` give it real ones."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from device.protocol import clock
from device.viper import int32s
from tests.device.declared import outside
from tests.runtimes import COPIES, device_on

TICKS_PER_S = 63_897_600_000
NOISE_TICKS = 7.03  # 0.11 ns
AT = 5


class Tracker:
    """One record in the middle of a buffer, under the 32-bit checker unless told otherwise."""

    def __init__(self, runtime="checked", remote_bits=40):
        self.module = device_on(runtime).module("device.protocol.clock")
        self.buffer = int32s(clock.WORDS + 2 * AT)
        self.buffer[AT + clock.UNUSED_BITS] = 40 - remote_bits
        self._remote_bits = remote_bits

    def __getitem__(self, slot):
        return self.buffer[AT + slot]

    def update(self, local, remote):
        halves = divmod(local % 2**40, 2**20) + divmod(remote % 2**self._remote_bits, 2**20)
        result = self.module.update(self.buffer, AT, *halves)
        assert not outside("device.protocol.clock", "WORDS", self.buffer[AT:-AT])
        return result

    def feed(self, pairs):
        return [self.update(*pair) for pair in pairs]

    @property
    def locked(self):
        return self.module.locked(self.buffer, AT)

    @property
    def skew_ppm(self):
        return self[clock.SKEW] / 2**40 * 1e6


def stamps(times_s, ppm=12.0, drift_ppb_s=30.0, noise_ticks=NOISE_TICKS):
    """Both counters wrap within the first second."""
    noise = random.Random(1)
    return [
        (
            round((t - 0.3) * TICKS_PER_S + noise.gauss(0, noise_ticks)),
            round((t - 0.7 + ppm * 1e-6 * t + drift_ppb_s * 1e-9 * t * t / 2) * TICKS_PER_S),
        )
        for t in map(float, times_s)
    ]


@pytest.mark.parametrize("remote_bits", [32, 40])
@pytest.mark.parametrize("ppm", [-100, 0, 100])
@pytest.mark.parametrize("gap_s", [0.001, 0.021, 0.5])
def test_skew_is_followed_at_any_rate_of_stamps(gap_s, ppm, remote_bits):
    tracker, times_s = Tracker(remote_bits=remote_bits), np.arange(60) * gap_s
    results = tracker.feed(stamps(times_s, ppm))
    assert set(results[4:]) == {clock.ACCEPTED}
    assert tracker.skew_ppm == pytest.approx(ppm + 0.03 * times_s[-1], abs=0.01)


def test_stamps_too_far_apart_to_confirm_give_a_skew_but_no_lock():
    tracker = Tracker()
    assert set(tracker.feed(stamps(np.arange(10) * 2.0, drift_ppb_s=0))) == {clock.STARTING}
    assert not tracker.locked and tracker.skew_ppm == pytest.approx(12, abs=0.01)


def test_the_third_stamp_locks():
    tracker, locks = Tracker(), []
    for pair in stamps([0, 0.001, 0.01]):
        tracker.update(*pair)
        locks.append(tracker.locked)
    assert locks == [0, 0, 1]
    assert tracker.skew_ppm == pytest.approx(12, abs=0.05)


def test_innovations_match_a_float_kalman_filter():
    pairs = stamps(np.cumsum(np.random.default_rng(1).uniform(0.002, 0.06, 300)))
    tracker = Tracker()
    per_ns = TICKS_PER_S * 1e-9
    q = np.diag([0.5**2, 3.0**2, 10.0**2]) * per_ns**2
    x = np.array([pairs[0][1] - pairs[0][0], 0.0, 0.0])
    P = np.diag([NOISE_TICKS, 1e5 * per_ns, 100 * per_ns]) ** 2
    tracker.update(*pairs[0])
    differences = []
    for (before, _), (local, remote) in zip(pairs, pairs[1:], strict=False):
        dt = (local - before) / TICKS_PER_S
        F = np.array([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]])
        x, P = F @ x, F @ P @ F.T + q * dt
        innovation, gain = remote - local - x[0], P[0] / (P[0, 0] + NOISE_TICKS**2)
        x, P = x + gain * innovation, P - np.outer(gain, P[0])
        if tracker.update(local, remote) == clock.ACCEPTED:
            differences.append(tracker[clock.INNOVATION] / 16 - innovation)
    assert len(differences) == 298
    assert np.std(differences) < 1.0  # ticks; the tracker learns its noise, the oracle is told
    assert tracker[clock.DRIFT] / 1182 == pytest.approx(x[2] / per_ns, abs=1)


def test_an_outlier_leaves_no_mark():
    pairs = stamps(np.arange(101) * 0.01)
    tracker = Tracker()
    tracker.feed(pairs[:99])
    assert tracker.update(pairs[99][0] + 107, pairs[99][1]) == clock.OUTLIER  # 0.5 m
    assert tracker.update(*pairs[100]) == clock.ACCEPTED
    assert abs(tracker[clock.INNOVATION]) < 16 * 4 * NOISE_TICKS


@pytest.mark.parametrize("jump_ticks", [1000, -(10**6), 741 * 10**9, 2**39])
def test_it_starts_afresh_after_a_jump(jump_ticks):
    pairs = stamps(np.arange(60) * 0.01)
    tracker = Tracker()
    tracker.feed(pairs[:50])
    results = tracker.feed((local + jump_ticks, remote) for local, remote in pairs[50:])
    assert clock.ACCEPTED not in results[:2]
    assert set(results[5:]) == {clock.ACCEPTED}
    assert tracker.skew_ppm == pytest.approx(12, abs=0.05)


@pytest.mark.parametrize("silence_s", [0.066, 0.068, 0.135, 1.5, 10, 17.3])
def test_it_comes_through_a_silence(silence_s):
    times_s = np.arange(110) * 0.01
    times_s[100:] += silence_s
    tracker = Tracker(remote_bits=32)
    results = tracker.feed(stamps(times_s, ppm=20, drift_ppb_s=0))
    assert set(results[100 if silence_s < 2 else 105 :]) == {clock.ACCEPTED}
    assert tracker.skew_ppm == pytest.approx(20, abs=0.05)


def test_a_noisy_link_widens_the_gate():
    tracker = Tracker()
    results = tracker.feed(stamps(np.arange(500) * 0.01, noise_ticks=60))
    assert set(results[300:]) == {clock.ACCEPTED}
    assert (tracker[clock.INNOVATION_VARIANCE] / 64) ** 0.5 == pytest.approx(65, rel=0.25)


@pytest.mark.parametrize(("walk_ppb", "noise_ns"), [(3, 0.11), (20, 0.11), (3, 0.5)])
def test_a_wandering_crystal_is_not_taken_for_noisy_stamps(walk_ppb, noise_ns):
    normal, gap_s = np.random.default_rng(3).normal, 0.021
    F, Q = np.array([[1, gap_s], [0, 1]]), np.diag([0.4, walk_ppb]) ** 2 * gap_s
    best = solve_discrete_are(F.T, [[1], [0]], Q, noise_ns**2)  # a filter that is told both
    least_m = 0.2998 * (best[0, 0] + noise_ns**2) ** 0.5
    offsets_ns = np.cumsum(np.cumsum(normal(0, walk_ppb * gap_s**0.5, 700)) * gap_s)
    offsets_ns += np.cumsum(normal(0, 0.4 * gap_s**0.5, 700)) + normal(0, noise_ns, 700)
    tracker, errors_m = Tracker(), []
    for index, offset_ns in enumerate(offsets_ns):
        local = round(index * gap_s * TICKS_PER_S)
        tracker.update(local, local + round(offset_ns * 1e-9 * TICKS_PER_S))
        errors_m.append(tracker[clock.INNOVATION] / 16 * 4.69e-3)
    assert np.std(errors_m[200:]) == pytest.approx(least_m, rel=0.15)


def test_prediction_works_both_ways_and_refuses_the_far_future():
    pairs = stamps(np.arange(120) * 0.01, ppm=-100, noise_ticks=0)
    tracker = Tracker()
    tracker.feed(pairs[:100])
    for local, remote in (pairs[90], pairs[119]):
        assert tracker.module.predict(tracker.buffer, AT, *divmod(local, 2**20))
        predicted = tracker[clock.PREDICTED_HI] * 2**20 + tracker[clock.PREDICTED_LO_Q4] / 16
        assert predicted == pytest.approx(remote, abs=5)
    assert not tracker.module.predict(tracker.buffer, AT, *divmod(4 * TICKS_PER_S, 2**20))


_SIZES = st.integers(0, 40).flatmap(lambda bits: st.integers(-(2**bits), 2**bits))


@given(st.lists(st.tuples(_SIZES, _SIZES | st.just(0)), max_size=30), st.integers(-130, 130))
def test_no_stamps_overflow_it_or_spoil_it_for_good(steps, ppm):
    tracker, local, remote = Tracker(), 0, 0
    for span, error in steps:
        local, remote = local + abs(span), remote + abs(span) + abs(span) * ppm // 10**6
        tracker.update(local, remote + error)
    tracker.feed(stamps(np.arange(20) * 0.01))
    assert tracker.locked and tracker.skew_ppm == pytest.approx(12, abs=0.05)
    assert not any(tracker.buffer[:AT]) and not any(tracker.buffer[-AT:])


@pytest.mark.parametrize("runtime", COPIES)
def test_every_runtime_gives_the_same_integers(runtime):
    pairs = stamps(np.cumsum(np.random.default_rng(2).exponential(0.1, 40)), ppm=-77)
    pairs[20] = (pairs[20][0] + 5000, pairs[20][1])
    tracker, expected = Tracker(runtime), Tracker("cpython")
    assert tracker.feed(pairs) == expected.feed(pairs)
    assert tracker.buffer == expected.buffer
