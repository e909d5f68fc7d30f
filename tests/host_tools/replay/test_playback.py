"""A simulated tag's trace, replayed against the tag's own live track."""

import io
from pathlib import Path

import numpy as np
import pytest

from host_tools.api import replay
from host_tools.errors import OwlWarning
from host_tools.recordings.formats import open_recording
from host_tools.replay import playback
from host_tools.replay.inspection import inspect
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback
from host_tools.sim.follower import Follower
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.simulation import Simulation, built_device
from tests.runtimes import needs_micropython

pytestmark = pytest.mark.filterwarnings("error")
ENGINES = ["cpython", pytest.param("micropython", marks=needs_micropython)]


class Link(io.BytesIO):
    blocked = False

    def write(self, data):
        return None if self.blocked else super().write(data)


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    """Three captures of one run, each begun in mid-flight: {name: (path, live rows by time)}."""
    folder, scenario = tmp_path_factory.mktemp("captures"), load_scenario("paper-room")
    simulation = Simulation(scenario, 1)
    world, board = simulation.world, simulation.boards["tag"]
    world.run(0.7)

    def capture(name, stretches_s, bytes_per_second=0):
        link, live = Link(), {}
        make_writer = built_device().module("device.trace").TraceWriter
        writer = make_writer(link, board.node.locator, bytes_per_second)
        follower = Follower(
            board, board.node, lambda t, _, fix: live.update({t: list(fix)}), writer
        )
        for index, seconds in enumerate(stretches_s):
            link.blocked = index % 2
            world.run(seconds)
        follower.finish()
        (folder / name).write_bytes(link.getvalue())
        return folder / name, live

    return {
        "whole": capture("whole", [0.5]),
        "dropped": capture("dropped", [0.1, 0.4, 0.3]),
        "thinned": capture("thinned", [1.0], 11_500),
    }


def play(path, **options):
    rows = {}
    player = Playback(open_recording(path), Options(**options))
    return player.run(lambda t_us, fix: rows.update({t_us: list(fix)}), None, None), rows


@pytest.mark.parametrize("engine", ENGINES)
def test_a_capture_begun_in_flight_gives_the_live_track_bit_for_bit(captures, engine):
    path, live = captures["whole"]
    summary, rows = play(path, engine=engine)
    assert rows == live
    assert summary.valid_rows == summary.rows >= 50
    assert summary.board_fixes >= 9


def test_the_replay_is_exact_again_after_drops(captures):
    path, live = captures["dropped"]
    with pytest.warns(OwlWarning, match="dropped"):
        summary, rows = play(path)
    equal = [rows[t_us] == fix for t_us, fix in live.items()]
    assert all(equal[:10]) and not all(equal) and all(equal[-20:])
    assert summary.board_fixes > 5


def test_a_capture_over_a_slow_link_is_exact_and_keeps_its_fix(captures):
    path, live = captures["thinned"]
    summary, rows = play(path)
    assert rows == {t_us: live[t_us] for t_us in rows}
    assert summary.valid_rows == summary.rows > 80
    assert 100 < summary.radio_inputs < 200  # of 900
    assert summary.board_fixes >= 18


def test_a_snapshot_of_another_release_is_skipped_and_the_fix_found_afresh(captures, monkeypatch):
    path, live = captures["whole"]
    monkeypatch.setattr(playback, "VERSION", "99.0")
    with pytest.warns(OwlWarning, match="starts cold"):
        summary, rows = play(path)
    assert summary.board_fixes == 0
    assert 0 < summary.valid_rows < summary.rows
    assert rows[max(rows)][:3] == pytest.approx(live[max(rows)][:3], abs=0.15 * 2**16)


def test_a_replay_that_differs_from_the_board_says_so(captures, monkeypatch):
    real = playback.Frame.rx.fget
    monkeypatch.setattr(
        playback.Frame, "rx", property(lambda f: real(f._replace(stamp_ticks=f.stamp_ticks ^ 1)))
    )
    with pytest.warns(OwlWarning, match=r"differs from \d+ of the board's own"):
        assert play(captures["whole"][0])[0].board_mismatches


@pytest.mark.parametrize("options", [{"estimator": "paper-tdoa"}, {"estimator": "paper-toa"}])
def test_another_estimator_starts_cold_and_is_not_held_against_the_board(captures, options):
    path, live = captures["whole"]
    summary, rows = play(path, **options)
    assert summary.board_fixes == 0
    assert rows[max(rows)] != live[max(rows)]
    assert rows[max(rows)][:3] == pytest.approx(live[max(rows)][:3], abs=0.5 * 2**16)


def test_a_trace_shows_its_anchors(captures):
    summary = inspect(open_recording(captures["whole"][0]))
    assert (summary["protocols"], len(summary["anchors"])) == (["owl"], 8)
    for n, anchor in load_scenario("paper-room").site.anchors.items():
        heard = summary["anchors"][str(n)]
        assert heard["position_m"] == pytest.approx(anchor.position_m)
        assert heard["rate_hz"] == pytest.approx(100 if n else 200, rel=0.06)
        assert 0.02 < heard["clock_residual_m"] < 0.08


def test_a_version_1_trace_still_replays():
    """The paper's room, simulated; the tag rests at a known place. Never write this file anew."""
    path = Path(__file__).with_name("version-1.owl")
    track = replay(path, height_m=1.2)  # other settings than the board's, so it starts cold
    assert track.valid[-1]
    assert np.linalg.norm(track.position_m[-1] - (0.5, -0.8, 1.2)) < 0.1
