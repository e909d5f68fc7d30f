import json

import numpy as np
import pytest

from host_tools import api
from host_tools.analysis.antenna_delay import fit_delays
from host_tools.errors import OwlError
from host_tools.recordings.site import write_site
from tests.host_tools.analysis.rooms import ROOM, distances, site_of
from tests.usd_logs import usd_log

ERRORS_M = np.linspace(-0.6, 0.6, 8)


def with_delays(measured):
    return {(a, b): metres + ERRORS_M[a] + ERRORS_M[b] for (a, b), metres in measured.items()}


def test_an_obstructed_pair_does_not_spoil_the_delays():
    measured = with_delays(distances(noise_m=0.01))
    measured[1, 4] += 1.5
    fit = fit_delays(measured, site_of(ROOM))
    assert list(fit.errors_m.values()) == pytest.approx(ERRORS_M, abs=0.02)
    assert (fit.rejected, fit.doubts) == ([(1, 4)], [])


def test_a_mistyped_position_is_doubted():
    typed = ROOM.copy()
    typed[3, 1] *= -1
    assert "check the site" in fit_delays(with_delays(distances()), site_of(typed)).doubts[0]


def test_delays_need_a_triangle():
    with pytest.raises(OwlError, match="three anchors that all hear each other"):
        fit_delays({(a, b): m for (a, b), m in distances().items() if a < 4 <= b}, site_of(ROOM))


def place(t, phase):
    return np.array([-1 + 2.5 * np.sin(0.9 * t + phase), -1.5 + 2 * np.sin(0.6 * t), 2 + np.sin(t)])


def biased_flight(seconds, phase, speed=1):
    """Each antenna is late by up to 0.3 m, in a pattern that the model's terms only approximate."""
    random = np.random.default_rng(phase)
    for n in range(200 * seconds):
        t, at = n / 200, place(speed * n / 200, phase)
        x, y, _ = (at - ROOM).T
        paths_m = np.hypot.reduce(at - ROOM, 1) + 0.3 * np.sin(3 * np.arctan2(y, x) + np.arange(8))
        a, b = n % 8, (n + 1) % 8
        yield "estPose", t, *at, 0, 0, 0, 1
        yield "estTDOA", t, a, b, paths_m[b] - paths_m[a] + random.normal(0, 0.03)


@pytest.fixture
def calibrate(owl, tmp_path):
    def run(flight, *options):
        (tmp_path / "log").write_bytes(usd_log(flight))
        write_site(tmp_path / "site.csv", site_of(ROOM))
        sites = "--site", tmp_path / "site.csv", "--out", tmp_path / "new.toml"
        return owl("calibrate", tmp_path / "log", *sites, *options)

    return run


def test_the_bias_model_halves_the_error_of_a_flight_that_it_has_not_seen(calibrate, tmp_path):
    assert json.loads(calibrate(biased_flight(20, phase=0), "--json").out)["doubts"] == []
    (tmp_path / "other").write_bytes(usd_log(biased_flight(8, phase=2)))

    def rmse_m(site):
        track = api.replay(tmp_path / "other", tmp_path / site, imu=False)
        return track.error(tmp_path / "other").rmse_m

    assert rmse_m("new.toml") < 0.5 * rmse_m("site.csv")


@pytest.mark.parametrize(
    ("speed", "options", "message"),
    [
        (0, (), "the tag hardly moves"),
        (1, ("--lever", "3,3,3"), "in one frame and on one clock"),
        (1, ("--truth-shift", 100), "log: the truth runs from t = 100"),
    ],
)
def test_a_recording_unfit_for_a_bias_model_is_refused(
    calibrate, tmp_path, speed, options, message
):
    assert message in calibrate(biased_flight(3, 0, speed), *options).err
    assert not (tmp_path / "new.toml").exists()
