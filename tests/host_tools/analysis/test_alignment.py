import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.host_tools.analysis.test_report import figures_in

T = np.arange(0, 20, 0.04)
TURN = Rotation.from_euler("ZYX", (30, 2, -3), degrees=True)
OFFSET, LEVER = np.array([1.0, -2.0, 0.3]), np.array([0.2, -0.1, 0.15])


def path(t):
    return np.column_stack([2 * np.sin(0.5 * t) + 1, np.cos(0.83 * t), 1 + 0.5 * np.sin(0.3 * t)])


def attitude(t):
    return Rotation.from_euler("ZYX", np.column_stack([t, np.sin(t) / 2, np.cos(2 * t) / 2]))


def save(file, t, points, turns=None):
    quaternions = turns.as_quat() if turns else np.tile([0, 0, 0, 1], (len(t), 1))
    np.savetxt(file, np.column_stack([t, points, quaternions]), "%.6f")
    return file


@pytest.fixture
def report(owl, tmp_path):
    """Takes the truth's columns. The track is `path` from t = 100 s, with 3 cm of noise."""
    noise = np.random.default_rng(1).normal(0, 0.03, (len(T), 3))
    track = save(tmp_path / "track.tum", T + 100, path(T) + noise)

    def run(truth, *options):
        truth = save(tmp_path / "truth.tum", *truth)
        return owl("report", track, "--truth", truth, "--out", tmp_path / "a.html", *options)

    return run


def test_the_rigid_fit_agrees_with_evo(report, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    from evo.core import metrics
    from evo.tools.file_interface import read_tum_trajectory_file as read

    truth = T + 100, TURN.inv().apply(path(T) - OFFSET)
    ours = json.loads(report(truth, "--align", "rigid", "--json").out)
    actual, estimate = read(tmp_path / "truth.tum"), read(tmp_path / "track.tum")
    rotation, offset, _ = estimate.align(actual)  # evo moves the track, and Owl the truth
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data((actual, estimate))
    assert ours["rmse_m"] == pytest.approx(ape.get_statistic(metrics.StatisticsType.rmse))
    assert ours["alignment"]["rotation"] == pytest.approx(rotation.T, abs=1e-8)
    assert ours["alignment"]["offset_m"] == pytest.approx(-rotation.T @ offset, abs=1e-8)


@pytest.mark.parametrize("start_s", [100.237, 1.7e9])
def test_time_frame_and_lever_are_found_together_and_shown(report, tmp_path, start_s):
    t = np.arange(-3, 22, 0.05)
    body = TURN.inv().apply(path(t) - OFFSET) - attitude(t).apply(LEVER)
    truth = t + start_s, body, attitude(t)
    result = json.loads(report(truth, "--align", "all", "--json").out)
    assert result["alignment"]["time_shift_s"] == pytest.approx(100 - start_s, abs=0.005)
    assert result["alignment"]["lever_m"] == pytest.approx(LEVER, abs=0.01)
    assert result["alignment"]["offset_m"] == pytest.approx(OFFSET, abs=0.02)
    assert result["rmse_m"] == pytest.approx(0.03 * 3**0.5, rel=0.05)
    printed = report(truth, "--align", "all").out
    angles = re.search(r"yaw (\S+), pitch (\S+) and roll (\S+)", printed).groups()
    assert list(map(float, angles)) == pytest.approx([30, 2, -3], abs=0.3)
    assert "Time shift" in printed and "Lever arm" in printed
    page = (tmp_path / "a.html").read_text(encoding="utf-8").split("<script")[0]
    assert all(figure in page for figure in re.findall(r"\d+\.\d+", printed.split("Wrote")[0]))


def test_what_the_motion_cannot_tell_is_said(report):
    yawing = Rotation.from_euler("Z", T[:, None])
    truth = T + 100, path(T) - yawing.apply(LEVER), yawing
    printed = report(truth, "--align", "rigid,lever").out
    assert re.search(r"Lever arm: 0\.(19|20)\d, -0\.(09|10)\d, 0\.000 m", printed)
    assert "does not turn far about every axis" in printed
    printed = report((T + 100, np.ones((len(T), 3))), "--align", "time,rigid").out
    assert "no time shift was fitted" in printed and "the turn is uncertain" in printed
    assert "has no attitude" in report((T + 100, path(T)), "--align", "lever").err
    assert "--align time" in report((T, path(T))).err
    assert "expected all, or any of" in report((T, path(T)), "--align", "scale").err


@pytest.mark.parametrize(
    ("shift_s", "points", "words"),
    [
        (0, path(T) - OFFSET, r"by a shift of (1\.00|0\.99)"),
        (0.5, path(T), r"by a time shift of -0\.50 s\."),
        (0, TURN.apply(path(T)), "by a turn of 30 degrees"),
        (0, path(T)[:, [1, 0, 2]], "by swapped axes.* truth's y, x, z"),
        (0, path(T)[:, [0, 2, 1]] * (1, 1, -1) + OFFSET, "a shift and swapped.* x, -z, y"),
        (2, TURN.apply(path(T)), r"time shift of -2\.00 s, a turn of 30"),
        (0, TURN.apply(path(T) * (1, -1, 1)), "mirror image"),
    ],
)
def test_a_difference_of_clocks_or_axes_is_named_unasked(report, shift_s, points, words):
    assert re.search(words, report((T + 100 + shift_s, points)).out)


@pytest.mark.parametrize("error_m", [0.1, 0.4 * np.sin(np.outer(T, (2, 3, 5)))])
def test_an_ordinary_error_gets_no_hint(report, error_m):
    assert "hint" not in json.loads(report((T + 100, path(T) + error_m), "--json").out)


def test_several_tracks_share_a_page_whose_time_starts_at_zero(report, tmp_path):
    other = save(tmp_path / "other.tum", T + 107, TURN.apply(path(T)))
    truth, options = (T + 100, path(T)), ("--align", "time,rigid", "--json")
    alone = json.loads(report(truth, *options).out)
    first, second = json.loads(report(truth, other, *options).out)["tracks"]
    assert first["rmse_m"] == alone["rmse_m"]
    assert second["rmse_m"] < 0.001
    _, top, error, _ = figures_in(tmp_path / "a.html")
    assert [line["name"] for line in top["data"]] == ["track 1", "track 2", "truth", "anchors"]
    assert top["data"][1]["x"] == pytest.approx(path(T)[:, 0], abs=0.02)
    assert [line["x"][0] for line in error["data"]] == pytest.approx([0, 0], abs=0.01)
    assert "<th>2: other.tum</th>" in (tmp_path / "a.html").read_text(encoding="utf-8")
