import json

import pytest

from tests.loco_air import ROOM, broadcasts, sniffer_table
from tests.usd_logs import flight, usd_log


@pytest.fixture
def inspect(owl):
    def run(path):
        done = owl("inspect", path, "--json")
        assert done.code == 0
        return json.loads(done.out)

    return run


def column(summary, key):
    return [anchor[key] for anchor in summary["anchors"].values()]


def test_real_anchors_have_their_known_skews_and_are_predicted_within_55_mm(inspect, real_data):
    four, two = (
        inspect(real_data / "sniffer" / n) for n in ("outputtest.yaml", "testoutput2.yaml")
    )
    assert (sum(column(four, "packets")), list(four["anchors"])) == (3159, ["1", "2", "3", "4"])
    assert column(four, "skew_ppm") == pytest.approx([-0.10, 1.54, 2.59, 4.72], abs=0.01)
    residuals_m = column(four, "clock_residual_m") + column(two, "clock_residual_m")
    assert len(residuals_m) == 6
    assert all(0.03 < residual_m <= 0.055 for residual_m in residuals_m)


def test_real_clocks_are_followed_again_after_a_jump(inspect, real_data):
    summary = inspect(real_data / "sniffer" / "test20240206.yaml")
    assert summary["longest_silence_s"] == pytest.approx(11.6, abs=0.05)
    assert column(summary, "clock_restarts") == [1, 1]
    assert max(column(summary, "clock_residual_m")) <= 0.055


def test_generated_anchors_show_their_skew_noise_and_position(inspect, owl, tmp_path):
    path = tmp_path / "sniffed.csv"
    path.write_text(sniffer_table(broadcasts(2, 4, lambda t_s: (1, 1, 1), noise_ticks=7)))
    summary = inspect(path)
    assert column(summary, "skew_ppm") == pytest.approx([n - 3 for n in ROOM], abs=0.002)
    # No prediction beats the stamp's own noise of 0.033 m, and two-point extrapolation gives 0.08.
    assert all(0.03 < residual_m < 0.055 for residual_m in column(summary, "clock_residual_m"))
    assert summary["anchors"]["7"]["position_m"] == [6, 5, 2.8]
    assert "+4.000" in owl("inspect", path).out


def test_a_usd_log_is_counted_and_its_warning_stays_out_of_the_json(owl, tmp_path):
    (tmp_path / "log").write_bytes(usd_log(flight(2)) + b"\0")
    done = owl("inspect", tmp_path / "log", "--json")
    summary = json.loads(done.out)
    assert "cut off" in done.err
    assert [summary["counts"][k] for k in ("tdoas", "imu_samples", "truth_poses")] == [500, 500, 50]
    assert sum(column(summary, "packets")) == 1000
    assert column(summary, "skew_ppm") == [None] * 8


def test_a_log_without_records_says_so(owl, tmp_path):
    (tmp_path / "log").write_bytes(usd_log([]))
    assert owl("inspect", tmp_path / "log").out == "uSD log with no measurements\n"
