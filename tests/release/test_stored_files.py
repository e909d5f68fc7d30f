"""What the last release wrote opens whole. The files are in `stored/`; record.py made them."""

import json
import shutil
import tomllib

import numpy as np
import pytest

from device.dw1000 import DW1000
from device.protocol import anchor_state, frames
from device.roles.anchor import Anchor
from device.viper import int32s
from host_tools.api import replay
from host_tools.board.configure import checked
from host_tools.recordings.site import read_site
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.world import World
from tests.release import surface
from tests.release.checkout import STORED
from tests.release.installs import DEPLOYS

# Today's estimator may differ from the one that wrote a trace, and a replay may say so.
pytestmark = pytest.mark.filterwarnings("ignore::host_tools.errors.OwlWarning")


def assert_holds(now, before, path=""):
    """All of `before` is in `now`, which may have gained keys."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in now, f"{path}/{key}"
            assert_holds(now[key], value, f"{path}/{key}")
    else:
        assert json.loads(json.dumps(now)) == before, path


def stored_config(kind):
    return json.loads((STORED / f"{kind}.json").read_text())


@pytest.mark.parametrize("name", ["trace.owl", "flight.owl"])
def test_a_trace_gives_every_record(owl, name):
    before = surface.promised("recordings")[name]
    now = json.loads(owl("inspect", STORED / name, "--json").out)
    for key in ("kind", "protocols", "network", "start_s", "duration_s", "counts", "losses"):
        assert_holds(now[key], before[key], key)
    assert not any(now["losses"].values())
    for id_, anchor in before["anchors"].items():
        assert now["anchors"][id_]["packets"] == anchor["packets"]
        assert now["anchors"][id_]["skew_ppm"] == pytest.approx(anchor["skew_ppm"], abs=0.1)


def test_a_trace_replays_to_where_the_tag_was():
    track = replay(STORED / "trace.owl")
    assert track.valid[-10:].all()
    assert track.error(STORED / "truth.csv").rmse_m < 0.2


def test_a_trace_with_sensors_replays_to_where_the_tag_was():
    track = replay(STORED / "flight.owl")
    start_m = load_scenario("paper-flight").tags[0].path(0)
    assert track.valid[-1] and np.linalg.norm(track.position_m[-1] - start_m) < 0.5


def test_a_track_and_its_truth_give_the_same_figures(owl, tmp_path):
    track, truth = (
        np.loadtxt(STORED / name, delimiter=",", skiprows=1) for name in ("track.csv", "truth.csv")
    )
    errors_m = np.linalg.norm(track[:, 1:4] - truth[:, 1:4], axis=1)[track[:, 10] == 1]
    figures = json.loads(owl(*surface.json_command("report", tmp_path)).out)
    assert figures["samples"] == len(errors_m)
    assert figures["rmse_m"] == pytest.approx(np.sqrt(np.mean(errors_m**2)), abs=1e-3)


@pytest.mark.parametrize("kind", DEPLOYS)
def test_a_boards_configuration_keeps_every_value(kind):
    before = stored_config(kind)
    del before["version"]
    assert_holds(checked(stored_config(kind)), before)


def test_a_site_gives_its_boards_the_same_settings():
    anchor = read_site(STORED / "site.toml").anchor_config(3)
    assert (anchor["network"], anchor["radio"]["channel"]) == (7, 2)
    assert_holds(anchor["schedule"], {"slot_us": 1500, "round_slots": 10, "sync": "kalman"})
    assert list(anchor["position_mm"]) == stored_config("anchor")["position_mm"]


def test_a_calibration_reaches_the_boards_unchanged():
    site = read_site(STORED / "calibrated.toml")
    for before in tomllib.loads((STORED / "calibrated.toml").read_text())["anchor"]:
        radio = site.anchor_config(before["id"])["radio"]
        delays = radio["tx_antenna_delay_ticks"], radio["rx_antenna_delay_ticks"]
        assert delays == (before["antenna_delay_ticks"],) * 2
        assert list(site.anchors[before["id"]].bias_m) == before["bias_m"]
    tag, deployed = json.loads(json.dumps(checked(site.tag_config()))), stored_config("full-tag")
    assert (site.tag.port, tag["pins"]["cs"]) == ("/dev/ttyACM0", 13)
    for key in ("bias_mm", "max_sigma_mm"):
        assert_holds(tag["locator"][key], deployed["locator"][key], key)


def test_rewriting_a_site_keeps_the_rest_of_it(owl, tmp_path):
    site = shutil.copy(STORED / "calibrated.toml", tmp_path / "site.toml")
    assert owl("calibrate", STORED / "trace.owl", "--site", site, "--out", site).code == 0
    before, now = (tomllib.loads(path.read_text()) for path in (STORED / "calibrated.toml", site))
    del before["version"]
    for old, new in zip(before.pop("anchor"), now["anchor"], strict=True):
        del old["antenna_delay_ticks"]
        assert_holds(new, old)
    assert_holds(now, before)


def test_a_scenario_means_the_same():
    scenario = load_scenario(str(STORED / "scenario.toml"))
    assert (scenario.title, scenario.duration_s) == ("A short walk", 0.8)
    assert scenario.site.positions_m == read_site(STORED / "site.toml").positions_m
    assert_holds(scenario.air, {"timestamp_noise_ns": 0.11, "angle_bias_m": 0.05, "range_m": 50})
    assert [(fault.kind, fault.at_s) for fault in scenario.faults] == [("loss", 0.5)]
    moved = scenario.anchors[3]
    assert tuple(moved.true_position_m) == (4.0, -4.19, 5.0)
    assert (moved.boot_s, moved.unit.ppm, moved.unit.blank_otp) == (0.01, 4, True)
    last_truth_m = np.loadtxt(STORED / "truth.csv", delimiter=",", skiprows=1)[-1, 1:4]
    assert scenario.tags[0].path(0.8) == pytest.approx(last_truth_m, abs=0.02)


def test_frames_decode_to_the_same_fields():
    for line in (STORED / "frames.jsonl").read_text().splitlines():
        frame = json.loads(line)
        data, fields = bytearray.fromhex(frame["hex"]), int32s(frames.FIELD_COUNT)
        assert frames.decode(data, len(data), fields)
        for name, values in frame["fields"].items():
            assert list(fields[getattr(frames, name) :][: len(values)]) == values, name


@pytest.mark.parametrize(("slot_us", "is_kept"), [(1000, False), (1500, True)])
def test_the_slot_that_every_stored_anchor_has_is_not_taken_for_a_choice(slot_us, is_kept):
    config = stored_config("anchor")
    config["schedule"]["slot_us"] = slot_us
    board = World().add_board("anchor", (0, 0, 0))
    anchor = Anchor(DW1000(*board.wires), board.time, checked(config))
    assert anchor._state[anchor_state.KEEP_SLOT] == is_kept
