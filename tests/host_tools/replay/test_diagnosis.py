"""What the host tools say of an invalid fix and of a wrong site, and `--horizontal`."""

import json
from pathlib import Path

import pytest
from rich.console import Console

from device.estimation import reasons
from host_tools import api
from host_tools.board.configure import TagOptions, checked, tag_config
from host_tools.board.dashboard import dashboard
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.site import read_site, write_site
from host_tools.replay.diagnosis import Diagnosis
from host_tools.sim.scenario_toml import parse_scenario
from tests.device.broadcasts import ROOM
from tests.host_tools.sim.outings import Outing

STORED = Path(__file__).parents[2] / "release" / "stored"
SWAPPED = """
version = 1
anchor = [
  { id = 0, position_m = [0, 0, 0.2] },
  { id = 1, position_m = [6, 0, 2.6], true_position_m = [6, 5, 0.2] },
  { id = 2, position_m = [6, 5, 0.2], true_position_m = [6, 0, 2.6] },
  { id = 3, position_m = [0, 5, 2.6] },
  { id = 4, position_m = [0, 0, 2.6] },
  { id = 5, position_m = [6, 5, 2.6] },
]
[[tag]]
waypoints_m = [[1, 1, 1.1], [5, 1, 1.1], [5, 4, 1.1], [1, 4, 1.1]]
speed_m_per_s = 1.2
"""
LEVEL = """
version = 1
anchor = [
  { id = 0, position_m = [0, 0, 2.4] },
  { id = 1, position_m = [6, 0, 2.4] },
  { id = 2, position_m = [6, 5, 2.4] },
  { id = 3, position_m = [0, 5, 2.4] },
  { id = 4, position_m = [3, 0, 2.4] },
]
[tag]
"""


def diagnosed(*stretches):
    diagnosis = Diagnosis()
    for rows, reason, *anchors in stretches:
        for _ in range(rows):
            diagnosis.add(reason, *(anchors or ((), ())))
    return diagnosis.doubts()


def test_start_up_and_short_pauses_are_not_worth_a_word():
    assert not diagnosed((60, reasons.SEARCHING), (90, 0), (5, reasons.BLOCKED))
    assert not diagnosed((3, 0, (), [4]), (90, 0))
    assert len(diagnosed((40, reasons.SEARCHING), (90, reasons.HEIGHT))) == 1


def test_the_main_reasons_come_with_their_shares_and_anchors():
    first, second = diagnosed(
        (500, 0), (100, reasons.HEIGHT), (390, reasons.BLOCKED, [3], ()), (10, reasons.SILENCE)
    )
    assert first.startswith("39% of the rows are invalid (blocked). The path to anchor 3 ")
    assert second.startswith("10% of the rows are invalid (height).") and "--horizontal" in second


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_swapped_ids_among_six_give_no_fix_and_are_named_by_the_monitor(seed):
    outing = Outing(SWAPPED, seed)
    assert not outing.until(0.9).valid.any()
    status = json.loads(json.dumps(outing.boards["tag"].node.status()))
    assert status["reason"]["name"] == "wrong_site"
    assert status["reason"]["anchors"] == status["misplaced_anchors"] == [1, 2]
    status["fix"] = {"position_m": [0] * 3, "sigma_m": [0] * 3, "valid": False}
    console = Console(width=300)
    with console.capture() as screen:
        console.print(dashboard(status))
    assert "anchors 1 and 2. Look for swapped ids" in screen.get()
    assert screen.get().count("misplaced") == 2


def test_simulate_inspect_and_replay_name_swapped_anchors(owl, tmp_path):
    (tmp_path / "room.toml").write_text(SWAPPED)
    simulated = owl(
        "simulate", tmp_path / "room.toml", "--out", tmp_path, "--duration", 0.7, "--json"
    )
    outcome, trace = json.loads(simulated.out), tmp_path / "trace.owl"
    assert outcome["misplaced_anchors"] == {"tag": [1, 2]}
    assert outcome["invalid_shares"]["tag"]["wrong_site"] > 0.4
    assert json.loads(owl("inspect", trace, "--json").out)["misplaced_anchors"] == [1, 2]
    replayed = owl("replay", trace, "--out", tmp_path / "again.csv")
    assert "equal to all" in replayed.out
    for words in (simulated.err, owl("inspect", trace).out, replayed.err):
        assert "anchors 1 and 2" in words


@pytest.fixture
def swapped_site(tmp_path):
    rows = (
        f"{id_},{x},{y},{z}\n" for id_, (x, y, z) in zip([1, 0, *range(2, 8)], ROOM, strict=True)
    )
    (tmp_path / "swapped.csv").write_text("id,x,y,z\n" + "".join(rows))
    return tmp_path / "swapped.csv"


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_replay_with_a_swapped_site_warns_and_does_without_the_two(
    owl, tmp_path, swapped_site, seed
):
    owl("simulate", "paper-room", "--out", tmp_path, "--duration", 0.9, "--seed", seed)
    with pytest.warns(OwlWarning, match="anchors 0 and 1"):
        track = api.replay(tmp_path / "trace.owl", swapped_site)
    assert track.error(tmp_path / "truth.csv").max_m < 0.5
    if seed == 1:
        with pytest.warns(OwlWarning, match="anchors 0 and 1"):
            smooth = api.replay(tmp_path / "trace.owl", swapped_site, smooth=True)
        accuracy = smooth.error(tmp_path / "truth.csv")
        assert accuracy.valid_share > 0.9 and accuracy.max_m < 0.5


def test_the_frames_of_the_last_release_serve_the_check(owl, tmp_path, swapped_site):
    trace = STORED / "trace.owl"
    assert json.loads(owl("inspect", trace, "--json").out)["misplaced_anchors"] == []
    done = owl("replay", trace, "--site", swapped_site, "--out", tmp_path / "track.csv")
    assert "anchors 0 and 1" in done.err


def test_under_level_anchors_horizontal_gives_the_fix_that_the_height_denies(owl, tmp_path):
    (tmp_path / "room.toml").write_text(
        LEVEL.replace("[tag]", "[[tag]]\nposition_m = [2, 2, 1]\nhorizontal = true")
    )
    simulated = owl("simulate", tmp_path / "room.toml", "--out", tmp_path, "--duration", 1)
    assert "horizontally (" in simulated.out and "3D" not in simulated.out
    assert "x and y only" in (tmp_path / "report.html").read_text()
    assert read_site(tmp_path / "site.toml").horizontal
    trace, out = tmp_path / "trace.owl", ("--out", tmp_path / "again.csv")
    assert "valid in x and y; equal to all" in owl("replay", trace, *out).out
    assert "x and y" not in owl("replay", trace, *out, "--height", 1).out
    (tmp_path / "3d.toml").write_text(LEVEL + "[tag.locator]\nhorizontal = false")
    with pytest.warns(OwlWarning, match=r"no fix is valid.*\(height\)"):
        api.replay(trace, tmp_path / "3d.toml")
    track = api.replay(trace, tmp_path / "3d.toml", horizontal=True)
    assert track.error(tmp_path / "truth.csv").horizontal_m < 0.2


def test_an_option_overrules_the_site(tmp_path):
    def locator(line, **options):
        (tmp_path / "site.toml").write_text(LEVEL + line)
        write_site(tmp_path / "copy.toml", read_site(tmp_path / "site.toml"))
        config = tag_config(read_site(tmp_path / "copy.toml"), TagOptions(**options))
        return checked(config | {"board": "pico"})["locator"]

    assert locator("horizontal = true") == {"network": 1, "horizontal": True}
    assert locator("height_m = 1", horizontal=True) == {"network": 1, "horizontal": True}
    assert locator("horizontal = true", height_m=1) == {"network": 1, "height_mm": 1000}


def test_horizontal_and_a_height_exclude_each_other(owl, tmp_path):
    both = "--horizontal", "--height", 1
    for done in (
        owl("replay", STORED / "trace.owl", "--out", tmp_path / "track.csv", *both),
        owl("deploy", "--tag", "--board", "pico", "--port", tmp_path / "no-port", *both),
    ):
        assert done.code and "not both" in done.err
    keys = "horizontal = true\nheight_m = 1"
    (tmp_path / "site.toml").write_text(LEVEL + keys)
    with pytest.raises(OwlError, match=r"line 11: .*unknown height"):
        read_site(tmp_path / "site.toml")
    with pytest.raises(OwlError, match="unknown height"):
        parse_scenario(tmp_path / "room.toml", SWAPPED + keys)
    with pytest.raises(OwlError, match="unknown height"):
        checked({"role": "tag", "board": "pico", "locator": {"horizontal": True, "height_mm": 0}})
