"""`owl plan` agrees with the simulated tag."""

import json
from pathlib import Path

import pytest

from host_tools.analysis import reach
from tests.host_tools.sim.outings import Outing

ROOMS = Path(__file__).parents[1] / "sim" / "rooms"
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.sweep) for seed in (2, 3))]


@pytest.fixture
def plan_room(owl, tmp_path):
    def run(room, *options):
        text = (ROOMS / f"{room}.toml").read_text(encoding="utf-8")
        site = tmp_path / "site.toml"
        site.write_text("version = 1\n" + text[text.index("[[anchor]]") : text.index("[[tag]]")])
        return json.loads(owl("plan", site, "--json", *options).out)

    return run


def test_four_anchors_on_stands_give_a_fix_in_3d(plan_room):
    result = plan_room("two-high-two-low", "--at", "2,2,1")
    assert result["valid_3d"]
    assert result["expected_m"] == pytest.approx(result["tdoa_m"] * 2.35, rel=0.02)
    assert "flat" not in " ".join(result["weaknesses"])


def test_anchors_near_the_ceiling_give_a_horizontal_fix_only(plan_room):
    result = plan_room("high-anchors-floor-tag", "--at", "3,1,0.1")
    assert (result["valid_3d"], result["valid_horizontal"]) == (False, True)
    assert result["valid_3d_share"] < 0.1
    assert "--horizontal" in " ".join(result["weaknesses"])


@pytest.mark.parametrize("seed", SEEDS)
def test_links_that_are_too_long_are_named_and_the_proposed_settings_reach(plan_room, seed):
    result = plan_room("field-50m", "--2d", "--height", "0.3")
    assert "too long for these radio settings" in result["weaknesses"][0]
    assert result["valid_horizontal_share"] == 0
    radio = "".join(f"{key} = {value}\n" for key, value in result["radio_that_reaches"].items())
    text = (ROOMS / "field-50m.toml").read_text(encoding="utf-8")
    track = Outing(f"{text}[radio]\n{radio}", seed).until(1.8)
    assert track.valid[track.between(1.5)].all()
    assert track.worst_valid_m() < 0.5


def test_the_documented_ranges():
    assert round(reach.range_m({})) == 25
    assert [round(reach.range_m(reach.settings_for(far))) for far in (30, 60, 100)] == [56, 91, 163]
    assert "No settings reach so far" in reach.complaint(200, {})
