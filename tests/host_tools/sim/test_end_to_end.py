"""The real driver, anchors and tags in the built-in scenarios."""

import json
from dataclasses import replace

import numpy as np
import pytest

from host_tools.analysis import crlb
from host_tools.recordings.site import read_site
from host_tools.recordings.track import read_track, read_truth
from host_tools.replay.options import Options
from host_tools.replay.tracks import replay_to_file
from host_tools.sim.run import simulate
from host_tools.sim.scenario_toml import load_scenario
from tests.host_tools.sim.outings import Outing

# The paper's room, hurried: the tag sets off at once, and both counters wrap early.
ROOM = """
base = "paper-room"
anchor = [{ id = 0, wrap_at_s = 1.0 }]
[[tag]]
waypoints_m = [[-2.6, -3.2, 3.2], [0.8, -3.2, 3.2], [0.8, 0.2, 3.2], [-2.6, 0.2, 3.2]]
wrap_at_s = 1.5
"""


def positions(rows):
    return np.array([(row.x, row.y, row.z) for row in rows])


def rms(values):
    return np.sqrt(np.mean(values**2))


def replayed(folder, **options):
    replay_to_file(folder / "trace.owl", folder / "replay.csv", Options(**options))
    return folder / "replay.csv"


def test_the_papers_room_across_counter_wraps_and_round_a_corner():
    outing = Outing(ROOM)
    anchors = [board for name, board in outing.boards.items() if name != "tag"]
    while not all(board.node and board.node.status()["sync"]["in_sync"] for board in anchors):
        outing.world.run(0.02)
        assert outing.world.now_s < 1
    in_sync_s = outing.world.now_s
    track = outing.until(4.01)
    assert track.first_valid_s() < in_sync_s + 1
    assert track.valid[track.between(1, 4)].sum() == pytest.approx(300, abs=1)
    assert track.rmse_m() <= 0.06
    assert outing.boards["tag"].chip.transmitter.sent == 0


def test_twenty_tags_do_as_well_as_one():
    one, twenty = Outing(ROOM), Outing(ROOM + "count = 20")
    alone, among_twenty = one.until(1.2), twenty.until(1.2)
    assert np.array_equal(among_twenty.position, alone.position)
    for plan in twenty.simulation.scenario.tags:
        assert twenty.track(plan.name).rmse_m() <= 0.06
        assert twenty.track(plan.name).longest_pause_s(0.8, 1.2) < 0.03


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("orbit")
    simulate(load_scenario("orbit"), folder)
    return folder


@pytest.mark.parametrize("estimator", ["paper-tdoa", "paper-toa"])
def test_the_papers_filters_are_worse_outside_the_hull_as_the_bound_says(orbit, estimator):
    # All rows after the first second count, whether or not they are flagged valid.
    track = positions(read_track(replayed(orbit, estimator=estimator)))[100:, :2]
    truth = positions(read_truth(orbit / "truth.csv"))[100:, :2]
    anchors = np.array(list(read_site(orbit / "site.toml").positions_m.values()))[:, :2]
    error, bound = np.linalg.norm(track - truth, axis=1), crlb.bound_m(anchors, truth)
    inside = abs(truth[:, 1]) < -0.575 * truth[:, 0]
    near = ~inside & (bound < 0.3)  # farther out, the bound for one round has poles
    assert rms(error[inside]) < 0.06
    assert rms(error[inside]) < rms(error[near]) < rms(error[~inside])
    assert rms(error[~inside]) > 2 * rms(error[inside])
    assert 1 / 1.5 < rms(error[inside]) / rms(bound[inside]) < 1.5
    # Out here the filters lean on memory: averaging beats one round, a drifting clock loses to it.
    # Medians, because the TOA filter comes back from behind the anchor metres off, by chance.
    assert 1 / 3 < np.median(error[near]) / np.median(bound[near]) < 3


def test_a_tag_walks_through_a_wall_on_relayed_sync():
    walk = "[[tag]]\nwaypoints_m = [[10, 2.5, 1.2], [16, 2.5, 1.2]]\nspeed_m_per_s = 2\nstart_s = 1"
    outing = Outing('base = "three-rooms"\n' + walk)
    track = outing.until(3)
    assert outing.boards["anchor12"].node.status()["sync"]["hops"] >= 2
    assert track.longest_pause_s(1.5, 3) < 0.05
    assert track.rmse_m() < 0.15


def test_the_quadcopter_flies_on_its_own_estimate_and_replays_exactly(tmp_path):
    outcome = simulate(replace(load_scenario("paper-flight"), duration_s=7.5), tmp_path)
    flown = positions(read_truth(tmp_path / "truth.csv"))
    setpoints = positions(read_truth(tmp_path / "setpoints.csv"))
    assert np.linalg.norm(flown - setpoints, axis=1).max() < 1
    assert flown[-1] == pytest.approx((0.8, -2.2, 3.2), abs=0.4)
    assert outcome.accuracy["tag"].rmse_m < 0.3
    assert replayed(tmp_path).read_bytes() == (tmp_path / "track.csv").read_bytes()


class TestCommand:
    def test_it_prints_the_accuracy_and_its_trace_replays_bit_for_bit(self, owl, tmp_path):
        (tmp_path / "my.toml").write_text(ROOM + "[[fault]]\nkind='silence'\nat_s=0.8\nfor_s=0.2")
        result = owl("simulate", tmp_path / "my.toml", "--out", tmp_path, "--duration", 1.6)
        assert result.out.startswith("Simulated tag: RMSE 0.0")
        assert result.out.endswith(f"Report: {tmp_path / 'report.html'}\n")
        assert "Simulated, seed 1" in (tmp_path / "report.html").read_text()
        assert replayed(tmp_path).read_bytes() == (tmp_path / "track.csv").read_bytes()
        live, again = (tmp_path / f"{name}.anchors.csv" for name in ("track", "replay"))
        assert live.read_bytes() == again.read_bytes()

    def test_the_seed_decides_everything(self, owl, tmp_path):
        def trace(seed):
            out = ("--out", tmp_path, "--seed", seed, "--duration", 0.5, "--json")
            assert json.loads(owl("simulate", "orbit", *out).out)["simulated"]
            return (tmp_path / "trace.owl").read_bytes()

        assert trace(1) == trace(1) != trace(2)

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            ("[radio]\nchannel = 6", "channel"),
            ("[radio]\nchanel = 5", "chanel"),
            ("[radio]\ntx_power = 0x1F1F1F1F", "above the limit"),
            ("[[tag]]\nposition_m = [0, 0, 1]\nestimator = 'best'", "estimator"),
            ("[[tag]]\nposition_m = [90, 0, 1]", "heard nothing"),
        ],
    )
    def test_a_failure_is_explained_and_keeps_the_old_files(self, owl, tmp_path, text, message):
        (tmp_path / "my.toml").write_text('base = "orbit"\nduration_s = 0.5\n' + text)
        (tmp_path / "track.csv").write_text("old")
        result = owl("simulate", tmp_path / "my.toml", "--out", tmp_path)
        assert result.code == 1
        assert "my.toml" in result.err
        assert message in result.err
        assert sorted(path.name for path in tmp_path.iterdir()) == ["my.toml", "track.csv"]
        assert (tmp_path / "track.csv").read_text() == "old"
