"""The smoother behind a real replay, on generated recordings of each kind and on real ones."""

from pathlib import Path

import numpy as np
import pytest

from host_tools.api import replay
from host_tools.recordings.events import WRAP_TICKS, Frame, Recording
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback
from tests import loco_air, usd_logs
from tests.device.broadcasts import ROOM, Broadcasts, anchors_mm, circling, distance, resting

CIRCLE = circling(2, 1.5)
LEVEL = [(0, 0, 2.4), (6, 0, 2.4), (6, 5, 2.4), (0, 5, 2.4), (3, 0, 2.4), (3, 5, 2.4)]


class Generated(Recording):
    def __init__(self, events, settings):
        super().__init__(Path("generated"))
        self._events, self.settings = list(events), settings

    def events(self, progress=None):
        return iter(self._events)


def one_way(anchors, path, seconds, slot_us=2500, **options):
    air = Broadcasts(anchors, path, slot_us=slot_us, **options)
    while air.t_us < seconds * 1e6:
        if air.next_slot():
            data = bytes(air.frame[: air.rx[0]])
            yield Frame(air.t_us, data, (air.rx[1] << 20) + air.rx[2], 0, 0)


class Result:
    def __init__(self, recording, path, smooth=True):
        def keep(t_us, fix):
            rows.append([t_us, *fix])

        rows = []
        summary = Playback(recording, Options(smooth=smooth)).run(keep, None, None)
        rows = np.array(rows)
        self.t, self.valid = rows[:, 0] / 1e6, rows[:, 10] == 1
        self.position, self.velocity, self.sigma = np.hsplit(rows[:, 1:10] / 65536, 3)
        self.error = self.position - [path(t) for t in self.t]
        self.off = np.linalg.norm(self.error, axis=1)
        assert (summary.rows, summary.valid_rows) == (len(rows), self.valid.sum())

    def rmse(self):
        return np.sqrt(np.mean(self.off[self.valid] ** 2))

    def is_honest(self):
        return (np.abs(self.error) <= 3 * self.sigma + 1e-4).all()


@pytest.mark.parametrize("kind", ["owl", "loco"])
def test_frames_are_smoothed_from_the_first_row(kind):
    path = CIRCLE if kind == "owl" else circling(1, 1, (3, 2.5, 1.4))
    frames = (
        one_way(ROOM, path, 3) if kind == "owl" else loco_air.broadcasts(3, 3, path, noise_ticks=7)
    )
    recording = Generated(frames, {"protocol": kind})
    live, smooth = Result(recording, path, smooth=False), Result(recording, path)
    assert (smooth.t == live.t).all()
    assert smooth.rmse() < 0.7 * live.rmse()
    assert smooth.valid.sum() > live.valid.sum() and smooth.is_honest()
    speeds = np.hypot(*smooth.velocity[smooth.valid, :2].T)
    assert np.median(speeds) == pytest.approx(1.5 if kind == "owl" else 1, abs=0.05)


def test_an_obstructed_path_and_wild_stamps_do_not_move_the_track():
    def extra_m(t_s, anchor):
        return 1.5 * (anchor == 2 and 1.5 < t_s < 3) + 60 * (round(t_s * 400) % 97 == 0)

    smooth = Result(Generated(one_way(ROOM, CIRCLE, 4, extra_m=extra_m), {}), CIRCLE)
    assert smooth.off[smooth.valid].max() < 0.2 and smooth.valid.mean() > 0.9


@pytest.mark.filterwarnings("ignore:.*rows are invalid")
def test_silences_are_invalid_and_a_restarted_clock_is_followed():
    def broken():
        for frame in one_way(ROOM, CIRCLE, 5):
            if frame.t_us < 1.5e6:
                yield frame
            elif frame.t_us > 3.5e6:  # another offset, and 20 ppm faster
                stamp = (frame.stamp_ticks + 10**11 + round(frame.t_us * 1.278)) % WRAP_TICKS
                yield frame._replace(stamp_ticks=stamp)

    smooth = Result(Generated(broken(), {}), CIRCLE)
    assert not smooth.valid[(smooth.t > 1.8) & (smooth.t < 3.2)].any()
    assert smooth.valid[smooth.t > 4].all()
    assert smooth.off[smooth.valid].max() < 0.2 and smooth.is_honest()


def test_a_given_height_is_kept_with_three_anchors_and_a_slow_round():
    def path(t_s):
        return 4 + 0.3 * t_s, 1.5, 0.3

    frames = one_way(LEVEL[:3], path, 4, slot_us=10_000)
    smooth = Result(Generated(frames, {"height_mm": 300}), path)
    assert smooth.position[:, 2] == pytest.approx(0.3, abs=1e-4)
    assert not smooth.sigma[:, 2].any() and not smooth.velocity[:, 2].any()
    assert smooth.rmse() < 0.04


@pytest.mark.filterwarnings("ignore:.*no fix is valid")
def test_level_anchors_leave_the_height_open():
    path = resting(2, 2, 1)
    frames = list(one_way(LEVEL, path, 3))
    assert not Result(Generated(frames, {}), path).valid.any()
    smooth = Result(Generated(frames, {"horizontal": True}), path)
    assert smooth.valid[-100:].all() and np.abs(smooth.error[smooth.valid, :2]).max() < 0.1
    assert np.median(smooth.sigma[:, 2]) > 2.8 / 3  # the mirror image is 2.8 m away


def test_the_site_overrules_the_air_and_its_bounds_and_calibration_count():
    path, real = resting(-1, -1.5, 2.5), [(x + 1, y, z) for x, y, z in ROOM]

    def moved(t_s):
        return 0, -1.5, 2.5

    def bias_m(t_s, anchor):
        return 0.4 * (path(0)[0] - ROOM[anchor][0]) / distance(path(0), ROOM[anchor])

    frames = list(one_way(ROOM, path, 1.5, extra_m=bias_m))
    site = {"anchors_mm": anchors_mm(real), "bias_mm": [[n, 0, 400, *[0] * 7] for n in range(8)]}
    assert Result(Generated(frames, site), moved).rmse() < 0.03
    bounded = Result(
        Generated(frames, site | {"bounds_mm": [-5000, -5000, 0, 5000, 5000, 2400]}), moved
    )
    assert bounded.position[:, 2].max() == pytest.approx(2.4, abs=1e-4)


def test_the_command_and_the_api_agree_and_keep_the_attitude(owl, tmp_path):
    log, site, track = (tmp_path / name for name in ("log", "site.csv", "track.csv"))
    log.write_bytes(usd_logs.usd_log(usd_logs.flight(3)))
    site.write_text(usd_logs.site_table())
    assert owl("replay", log, "--site", site, "--out", track, "--smooth").code == 0
    live, smooth = replay(log, site), replay(log, site, smooth=True)
    written = np.loadtxt(track, delimiter=",", skiprows=1)
    assert written[:, 1:4] == pytest.approx(smooth.position_m, abs=1e-5)
    assert smooth.error(log).rmse_m < live.error(log).rmse_m
    assert np.array_equal(smooth.attitude_wxyz, live.attitude_wxyz, equal_nan=True)


@pytest.mark.sweep
def test_a_real_walk_is_better_than_its_replay(real_data):
    folder = real_data / "rooms" / "walk"
    live, smooth = (
        replay(folder / "tdoa.csv", folder / "site.toml", smooth=smooth).error(folder / "truth.csv")
        for smooth in (False, True)
    )
    assert smooth.horizontal_m < 0.9 * live.horizontal_m and smooth.valid_share >= live.valid_share
    assert smooth.max_m < 1 and smooth.in_3_sigma > 0.9
