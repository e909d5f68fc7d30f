from pathlib import Path

import pytest

from host_tools.errors import OwlError
from host_tools.sim.scenario_toml import BUILT_IN, load_scenario, parse_scenario

ROOM = 'base = "paper-room"\n'


def parse(text):
    return parse_scenario(Path("my.toml"), text)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_scenarios_load(name):
    scenario = load_scenario(name)
    assert len(scenario.site.anchors) >= 3
    assert scenario.tags[0].path(5) != scenario.tags[0].path(0)


def test_the_papers_square_is_centred_in_the_cuboid_and_flown_once():
    scenario = load_scenario("paper-room")
    spans = list(zip(*scenario.site.positions_m.values(), strict=True))
    corners = [scenario.tags[0].path(1.2 + 3.4 * side) for side in range(4)]
    centre = [sum(axis) / 4 for axis in zip(*corners, strict=True)]
    assert centre == pytest.approx([(min(axis) + max(axis)) / 2 for axis in spans])
    assert scenario.duration_s >= 1.2 + 4 * 3.4


def test_a_scenario_changes_and_adds_to_its_base():
    scenario = parse(
        ROOM
        + """
        schedule = { slot_us = 2000 }
        anchor = [
          { id = 1, true_position_m = [4, 2, 5], ppm = 7 },
          { id = 1, name = "twin", position_m = [0, 0, 0] },
          { id = 9, position_m = [20, 0, 0], network = 2 },
        ]
        """
    )
    plans = {plan.name: plan for plan in scenario.anchors}
    assert (plans["anchor1"].true_position_m, plans["anchor1"].unit.ppm) == ((4, 2, 5), 7)
    assert scenario.config(plans["anchor1"])["position_mm"] == [4000, 1700, 5000]
    assert scenario.config(plans["twin"])["schedule"] == {"slot_us": 2000}
    assert scenario.config(plans["anchor9"])["network"] == 2
    assert scenario.site.positions_m == load_scenario("paper-room").site.positions_m


def test_anchors_can_come_from_a_site_beside_the_file(tmp_path):
    (tmp_path / "lab.csv").write_text("id,x,y,z\n4,0,0,0\n5,3,0,2\n")
    (tmp_path / "my.toml").write_text(
        'site = "lab.csv"\n[[tag]]\nposition_m = [1, 1, 1]\ncount = 2'
    )
    scenario = load_scenario(str(tmp_path / "my.toml"))
    assert scenario.site.positions_m == {4: (0, 0, 0), 5: (3, 0, 2)}
    assert [tag.name for tag in scenario.tags] == ["tag", "tag2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "is version 2"),
        ("", "has no [[anchor]]"),
        ("anchor = [{id = 0, position_m = [0, 0, 0]}]", "has no [[tag]]"),
        ('base = "paper_room"', "did you mean 'paper-room'"),
        (ROOM + "duration = 3", "line 2: unknown key 'duration'; did you mean 'duration_s'"),
        (ROOM + "duration_s = nan", "line 2: duration_s"),
        (ROOM + "[air]\nangle_bias = 0.3", "line 3: unknown key 'angle_bias'"),
        (ROOM + "[[anchor]]\nid = 9", "line 2: anchor.position_m is missing"),
        (ROOM + "[[anchor]]\nid = 32", "line 3: id is 32"),
        (ROOM + "[[anchor]]\nid = 1\n[[anchor]]\nid = 1", "line 4: anchor1 is already on line 2"),
        (ROOM + "[[tag]]\nposition_m = [4300, 0, 0]", "line 3: position_m"),
        (ROOM + "[[anchor]]\nid = 1\nposition_m = [430, 0, 30]", "nearest anchor is 427 m away"),
        (ROOM + "[[tag]]\nwaypoints_m = []", "line 3: waypoints_m must hold points"),
        (ROOM + "[[tag]]\nposition_m = [0, 0, 1]\nname = '../up'", "letters and digits"),
        (ROOM + "[[tag]]\nposition_m = [0, 0, 1]\nimu = {}", "quadcopter = true"),
        (ROOM + "[[tag]]\nposition_m = [0, 0, 1]\n" * 2, "already a node named tag"),
        (ROOM + "[[fault]]\nkind = 'brownout'", "did you mean 'brown-out'"),
        (ROOM + "[[fault]]\nkind = 'loss'", "line 2: a loss fault needs share"),
        (ROOM + "[[fault]]\nkind = 'loss'\nshare = 30", "line 4: share is 30; expected 0 to 1"),
        (ROOM + "[[fault]]\nkind = 'loss'\nshare = 0.1\nevery_s = 1", "for_s shorter than every_s"),
        (ROOM + "[[fault]]\nkind = 'deafen'\nnodes = ['anchor8']", "unknown node 'anchor8'"),
        (ROOM + "[[fault]]\nkind = 'deafen'\nnodes = [3]", "list of names"),
        (ROOM + "[[fault]]\nkind = 'deafen'\nnodes = ['tag']\nuntil = 'ever'", "unknown until"),
        (ROOM + "[[fault]]\nkind = 'power-off'\nnodes = ['tag']", "cannot be powered off"),
        (
            ROOM + "[[fault]]\nkind = 'foreign-frame'\nposition_m = [0,0,0]\npayload = 'x'",
            "hexadec",
        ),
    ],
)
def test_a_fault_in_the_file_is_named(text, message):
    with pytest.raises(OwlError, match="^my.toml: ") as caught:
        parse(text)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("name", "message"), [("paper-rom", "did you mean 'paper-room'"), ("no.toml", "no such file")]
)
def test_an_unknown_scenario_is_named(name, message):
    with pytest.raises(OwlError, match=message):
        load_scenario(name)


SITE_ANCHORS = {0: (0, 0, 0.3), 1: (6, 0, 2.5), 2: (6, 4, 0.3), 3: (0, 4, 2.5)}
SITE_TOML = "".join(
    f"[[anchor]]\nid = {id_}\nposition_m = {list(at)}\nport = 'p{id_}'\n"
    for id_, at in SITE_ANCHORS.items()
)


@pytest.mark.parametrize(
    ("name", "text", "z_m"),
    [
        ("room.toml", SITE_TOML, 1),
        ("room.toml", "[tag]\nheight_m = 0.2\n" + SITE_TOML, 0.2),
        ("room.csv", "id,x,y,z\n0,0,0,0.3\n1,6,0,2.5\n2,6,4,0.3\n3,0,4,2.5\n", 1),
    ],
)
def test_a_site_is_simulated_as_one_lap_through_its_room(tmp_path, name, text, z_m):
    (tmp_path / name).write_text(text)
    scenario = load_scenario(str(tmp_path / name))
    (tag,) = scenario.tags
    assert scenario.site.positions_m == SITE_ANCHORS
    assert tag.told.height_m == (None if z_m == 1 else z_m)
    assert tag.path(0) == tag.path(scenario.duration_s) == (1.5, 1, z_m)
    assert tag.path(6) == (4.5, 3, z_m)


def test_a_scenario_that_lacks_its_tag_is_not_taken_for_a_site(tmp_path):
    path = tmp_path / "room.toml"
    path.write_text("duration_s = 2\nanchor = [{id = 0, position_m = [0, 0, 0]}]")
    with pytest.raises(OwlError, match=r"has no \[\[tag"):
        load_scenario(str(path))
