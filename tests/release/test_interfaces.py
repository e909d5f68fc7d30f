"""Programs written against the last release find its commands, keys and names."""

import json
import runpy
import sys
from array import array
from types import ModuleType

import pytest

from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.simulation import Simulation
from tests.release import surface
from tests.release.checkout import STORED, checkout

SLOW = ("calibrate bias", "plan suggest")
FIX_FIELDS = "x y z vx vy vz sx sy sz valid attitude heading_known"


def takes_every_call(now, before):
    """Parameters may gain a default, and new ones may follow if they have one."""

    def split(words):
        at = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
        return words[:at], words[at:]

    def stays(old, new):
        return new == old or new.startswith(f"{old}=")

    (in_order, named), (old_in_order, old_named) = split(now), split(before)
    rest = in_order[len(old_in_order) :] + named
    return (
        len(in_order) >= len(old_in_order)
        and all(map(stays, old_in_order, in_order))
        and all(old == "*" or any(stays(old, new) for new in rest) for old in old_named)
        and all("=" in new or new.startswith("*") or new in old_named for new in rest)
    )


def broken_signatures(topic, now):
    before = surface.promised("signatures")[topic]
    return {n: (before[n], now[n]) for n in before if not takes_every_call(now[n], before[n])}


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2", True),
        ("a b=1 c=2", True),
        ("b=1 a=0 * c=2", False),
        ("a b=5 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_a_signature_may_only_grow(now, fits):
    assert takes_every_call(now.split(), ["a", "b=1", "*", "c=2"]) == fits


def test_a_renamed_or_retyped_key_is_noticed():
    result = surface.promised("recordings")["trace.owl"]
    assert surface.lost_keys("inspect", result | {"more": 1}) == []
    result["duration_s"] = "long"
    for anchor in result["anchors"].values():
        anchor["skew"] = anchor.pop("skew_ppm")
    assert set(surface.lost_keys("inspect", result)) == {"/duration_s", "/anchors/*/skew_ppm"}


@pytest.mark.parametrize("command", surface.promised("commands"))
def test_a_command_takes_its_flags_and_requires_no_others(command):
    before, now = surface.promised("commands")[command], surface.commands()[command]
    for name, form in before.items():
        assert set(form.split()) - {"required"} <= set(now[name].split()), name
    required = [name for name, form in now.items() if "required" in form]
    assert [name for name in required if "required" not in before.get(name, "")] == []


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.sweep] * (name in SLOW))
        for name in surface.JSON_COMMANDS
    ],
)
def test_a_commands_json_keeps_its_keys(owl, tmp_path, name):
    if name == "calibrate bias":
        assert owl(*surface.LONG_WALK, "--out", tmp_path).code == 0
    done = owl(*surface.json_command(name, tmp_path))
    assert done.code == 0, done.err
    assert surface.lost_keys(name, json.loads(done.out)) == []


@pytest.mark.parametrize("module", surface.DOCUMENTED)
def test_documented_names_import_and_take_the_same_arguments(module, monkeypatch):
    monkeypatch.setitem(sys.modules, "machine", ModuleType("machine"))
    assert broken_signatures(module, surface.signatures(module)) == {}


@pytest.fixture(scope="module")
def nodes():
    simulation = Simulation(load_scenario("paper-flight"))
    simulation.world.run_until(0.8)
    return {"tag": simulation.boards["tag"].node, "anchor": simulation.boards["anchor3"].node}


@pytest.mark.parametrize("role", ["tag", "anchor"])
def test_a_node_keeps_its_methods_and_its_status_keys(nodes, role):
    node = nodes[role]
    assert broken_signatures(role, surface.method_signatures(node, role)) == {}
    assert surface.lost_keys(f"{role} status", node.status()) == []
    assert len(node.radio.rx) == 5 and len(node.radio.frame) >= 125 and callable(node.radio.irq)
    assert takes_every_call(surface.parameters(node.radio.send), ["buffer", "length"])
    assert takes_every_call(
        surface.parameters(node.radio.send_at), ["buffer", "length", "hi", "lo"]
    )
    assert node.watchdog is None


def test_a_fix_has_its_twelve_fields_and_read_its_sixteen_words(nodes):
    from device.tag import Fix

    tag, words = nodes["tag"], array("i", [0] * 16)
    assert Fix._fields == tag.fix._fields == tuple(FIX_FIELDS.split())
    assert tag.read(words) is tag.fix.valid is True
    assert [word / 65536 for word in words[:9]] == list(tag.fix[:9])


def test_a_track_keeps_its_columns(owl, tmp_path):
    assert owl("replay", STORED / "trace.owl", "--out", tmp_path / "track.csv").code == 0
    headers = [file.read_text().split("\n")[0] for file in sorted(tmp_path.iterdir())]
    assert headers == ["t,id,x,y,z,residual,bias", "t,x,y,z,vx,vy,vz,sx,sy,sz,valid"]


def test_the_api_keeps_its_fields():
    from host_tools.api import replay

    track = replay(STORED / "trace.owl")
    rows = len(track.t_s)
    assert track.valid.shape == (rows,) and track.attitude_wxyz.shape == (rows, 4)
    assert track.position_m.shape == track.velocity_m_s.shape == track.sigma_m.shape == (rows, 3)
    accuracy = track.error(STORED / "truth.csv")
    for name in ("rmse", "horizontal", "vertical", "median", "percentile_95", "max", "sigma"):
        assert 0 < getattr(accuracy, f"{name}_m") < 1
    assert accuracy.in_3_sigma > 0.5 and accuracy.valid_share > 0 and accuracy.samples > 0


def test_the_released_figure_script_draws_its_page(tmp_path, capsys):
    runpy.run_path(checkout() / "examples/paper_figure_3.py")["main"](tmp_path / "figure.html")
    assert "Fig. 3" in (tmp_path / "figure.html").read_text(encoding="utf-8")
    assert capsys.readouterr().out.count("m inside the hull") == 2
