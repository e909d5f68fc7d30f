import json
import math
import re
import tracemalloc

import numpy as np
import pytest

from host_tools.analysis import digest
from host_tools.analysis.metrics import score
from host_tools.analysis.truth import Truth
from host_tools.errors import OwlError
from host_tools.recordings import track
from host_tools.recordings.track import Pose, TrackRow
from tests import usd_logs


def row(t, x, y=0.0, z=0.0, valid=1):
    return TrackRow(t, x, y, z, 0, 0, 0, 0.1, 0.1, 0.1, valid)


def circle(t):
    return 2 * math.cos(t / 2), 2 * math.sin(t / 2), 1.0


def write_files(folder, name="track.csv"):
    """Three seconds with 5 cm of noise on each axis; the first half second is not valid."""
    random = np.random.default_rng(1)
    with (
        track.write_track(folder / name) as write_fix,
        track.write_truth(folder / "truth.tum") as write_pose,
        track.write_anchor_log(track.anchor_log_path(folder / name)) as write_anchor,
    ):
        for n in range(300):
            place = (random.normal(circle(n / 100), 0.05) * 65536).astype(int)
            write_fix(n * 10_000, [*place, 0, 0, 0, *[3277] * 3, n >= 50, *[0] * 6])
            write_pose(Pose(n / 100, *circle(n / 100)))
            write_anchor(n * 10_000, [n % 3, 1000 * (n % 3), 4000, 300, 20, -10])
    return folder / name, folder / "truth.tum"


def figures_in(page):
    found = re.findall(r'class="figure">(.*?)</script>', page.read_text(encoding="utf-8"))
    return [json.loads(text, parse_constant=pytest.fail) for text in found]


def test_errors_are_those_of_valid_fixes_against_the_interpolated_truth():
    truth = [Pose(0, 0, 0, 0), Pose(1, 1, 0, 0), Pose(9, 9, 0, 0)]
    rows = [row(-1, 50), row(0.25, 0.55), row(0.5, 50, valid=0), row(1, 1, z=0.4), row(5, 50)]
    accuracy = score(rows, truth)
    assert (accuracy.samples, accuracy.valid_share) == (2, pytest.approx(2 / 3))
    assert accuracy.rmse_m == pytest.approx(math.sqrt(0.25 / 2))
    assert accuracy.horizontal_m == pytest.approx(0.3 / math.sqrt(2))
    assert accuracy.vertical_m == pytest.approx(0.4 / math.sqrt(2))
    assert (accuracy.max_m, accuracy.in_3_sigma) == (0.4, 0.5)


def test_percentiles_agree_with_numpy():
    errors = np.random.default_rng(1).exponential(0.1, 5000)
    truth = [Pose(0, 0, 0, 0)]
    accuracy = score([row(0, error) for error in errors], truth)
    expected = np.percentile(errors, [50, 95])
    assert [accuracy.median_m, accuracy.percentile_95_m] == pytest.approx(expected, rel=0.005)


def test_a_truth_on_another_clock_is_refused():
    with pytest.raises(OwlError, match="from t = 100.000 to 101.000 s.* one clock"):
        score([row(0, 0), row(1, 0)], [Pose(100, 0, 0, 0), Pose(101, 0, 0, 0)])


def test_the_lever_arm_turns_with_the_body(tmp_path):
    with track.write_truth(tmp_path / "truth.csv") as write:
        write(Pose(1, 5, 5, 5, qw=0.5**0.5, qz=0.5**0.5))  # facing +y
    (pose,) = Truth(tmp_path / "truth.csv", (0.2, 0, 0.1), shift_s=2)
    assert pose[:4] == pytest.approx((3, 5, 5.2, 5.1))


def test_evo_reads_the_tum_track_and_agrees_on_the_rmse(owl, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    path, truth = write_files(tmp_path, "track.tum")
    estimate = read_tum_trajectory_file(path)
    assert estimate.check()[0]
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data(sync.associate_trajectories(read_tum_trajectory_file(truth), estimate))
    ours = json.loads(owl("report", path, "--truth", truth, "--out", tmp_path / "a", "--json").out)
    assert ours["rmse_m"] == pytest.approx(ape.get_statistic(metrics.StatisticsType.rmse))
    assert ours["rmse_m"] == pytest.approx(0.05 * 3**0.5, rel=0.1)


def test_the_page_has_every_figure_and_loads_nothing(owl, tmp_path):
    path, truth = write_files(tmp_path)
    (tmp_path / "plan.csv").write_text("t,x,y,z\n0,2,0,1\n3,0,2,1\n")
    page = tmp_path / "report.html"
    done = owl(
        "report", path, "--truth", truth, "--reference", tmp_path / "plan.csv", "--out", page
    )
    assert "over 250 valid fixes" in done.out
    space, top, error, coordinates, *residuals = figures_in(page)
    for figure in (space, top):
        names = [trace["name"] for trace in figure["data"]]
        assert names == ["reference", "estimate", "truth", "anchors"]
    assert space["data"][-1]["x"] == [0, 1, 2]
    assert top["data"][1]["x"].count(None) == 50
    assert [trace["name"] for trace in error["data"]] == [
        "3σ",
        "1σ",
        "3D error",
        "horizontal error",
    ]
    assert [(s["x0"], s["x1"]) for s in error["layout"]["shapes"]] == [(0, 0.5)]
    assert len(coordinates["data"]) == 9
    assert [set(trace["y"]) for each in residuals for trace in each["data"]] == [
        {0.02},
        {-0.01},
    ] * 3
    markup = re.sub("<script>.*?</script>", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert re.findall('(?:src|href)="([^"]*)', markup) == ["data:,"]


def test_a_files_name_stays_text(owl, tmp_path):
    path, _ = write_files(tmp_path, "<img src=x onerror=alert(1)>$body.csv")
    assert owl("report", path, "--out", tmp_path / "a.html").code == 0
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<h1>&lt;img src=x onerror=alert(1)&gt;$body.csv</h1>" in text
    assert "<img src=x" not in text


def test_a_usd_log_serves_as_truth(tmp_path):
    (tmp_path / "log").write_bytes(usd_logs.usd_log(usd_logs.flight(2)))
    t = usd_logs.START_S + 1.5
    x, y, z = usd_logs.position_m(t)
    accuracy = score([row(t, x, y, z + 0.25)], Truth(tmp_path / "log"))
    assert accuracy.rmse_m == pytest.approx(0.25, abs=1e-4)


def test_a_failed_report_leaves_the_old_page_and_never_overwrites_an_input(owl, tmp_path):
    path, truth = write_files(tmp_path)
    (tmp_path / "a.html").write_text("old")
    done = owl("report", path, "--truth", truth, "--truth-shift", 60, "--out", tmp_path / "a.html")
    assert "truth.tum: the truth runs from t = 60.000" in done.err
    assert (tmp_path / "a.html").read_text() == "old"
    assert "is also an input" in owl("report", path, "--out", path).err


def test_a_long_track_needs_no_more_memory_and_keeps_its_worst_moment(monkeypatch):
    monkeypatch.setattr(digest, "MAX_TRACK_POINTS", 200)

    def digested(count):
        rows = (row(n / 100, 9.0 if n == 777 else 0.1, valid=n != 555) for n in range(count))
        tracemalloc.start()
        result = digest.TrackDigest(rows, (Pose(n / 100, 0, 0, 0) for n in range(count)), ())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result, peak

    (_, short_peak), (long, long_peak) = digested(1000), digested(10_000)
    assert long_peak < 1.5 * short_peak
    assert long.points[:, digest.ESTIMATE].max() == 9
    assert [start for start, _ in long.invalid_spans_s()] == [5.55]
