"""What a moving tag reports while things go wrong. No fix may be valid and over 1 m off."""

import os
from itertools import product

import pytest

from tests.host_tools.sim.outings import Outing

SEED = int(os.environ.get("OWL_SEED", "1"))
ROOM = 'base = "paper-room"\n'
WALK = """
[[tag]]
waypoints_m = [[-2.6, -3.2, 3.2], [0.8, -3.2, 3.2], [0.8, 0.2, 3.2], [-2.6, 0.2, 3.2]]
"""
# Five anchors simulate in a third of the time of eight. Most are 20 ppm from the tag.
SMALL_ROOM = f"""
anchor = [
  {{ id = 0, position_m = [-4.3, -4.7, 0.3], ppm = 10 }},
  {{ id = 1, position_m = [4.0, 1.7, 5.0], ppm = 10 }},
  {{ id = 2, position_m = [-4.7, 1.2, 0.3], ppm = -10 }},
  {{ id = 3, position_m = [3.8, -4.7, 0.3], ppm = 10 }},
  {{ id = 4, position_m = [-5.8, -2.2, 6.1], ppm = 10 }},
]
{WALK}ppm = -10
"""
SETTLED_S = 1.0


def fault(kind, at_s=SETTLED_S, **keys):
    lines = [f"{key} = {value!r}" for key, value in {"kind": kind, "at_s": at_s, **keys}.items()]
    return "\n".join(["[[fault]]", *lines, ""])


def endure(text, end_s):
    track = Outing(text, SEED).until(end_s)
    assert track.worst_valid_m() <= 1
    return track


def test_each_anchor_in_turn_is_killed_and_rebooted():
    kills = [fault("power-off", 1 + 0.7 * n, nodes=[f"anchor{n}"], for_s=0.35) for n in range(8)]
    track = endure(ROOM + WALK + "".join(kills), 6.8)
    assert track.longest_pause_s(SETTLED_S, 6.8) <= 0.3
    assert track.rmse_m() < 0.1


def test_anchors_added_one_by_one_give_no_fix_until_the_geometry_allows():
    # The first four of this order span a volume; the rest come later still.
    order = (3, 0, 7, 5, 1, 2, 4, 6)
    boots = [
        f"[[anchor]]\nid = {id_}\nboot_s = {0.4 * (n + 1):.1f}\n" for n, id_ in enumerate(order)
    ]
    track = endure(ROOM + "".join(boots) + WALK + "boot_s = 0\n", 3.0)
    assert 1.6 < track.first_valid_s() < 2.9


@pytest.mark.parametrize(
    ("silence_s", "where"),
    [*product((0.066, 0.068, 0.135), ("tag", "everywhere")), (10, "everywhere"), (17.3, "tag")],
)
def test_fixes_return_within_a_second_of_a_silence(silence_s, where):
    end_s = SETTLED_S + silence_s
    nodes = {} if where == "everywhere" else {"nodes": [where]}
    track = endure(SMALL_ROOM + fault("silence", for_s=silence_s, **nodes), end_s + 1.2)
    assert track.first_valid_s() < SETTLED_S
    assert track.longest_pause_s(end_s + 1, end_s + 1.2) < 0.05


@pytest.mark.parametrize(
    ("trouble", "pause_s"),
    [
        pytest.param(fault("loss", 0, share=0.3), 0.05, id="30 % loss"),
        pytest.param(fault("receive-errors", for_s=0.05, every_s=0.2), 0.15, id="error bursts"),
        pytest.param(fault("stall", nodes=["tag"], for_s=0.002, every_s=0.033), 0.05, id="2 ms"),
        pytest.param(fault("stall", nodes=["tag"], for_s=0.1, every_s=0.4), 0.2, id="100 ms"),
        pytest.param(fault("stall", nodes=["anchor0"], for_s=0.1), 0.3, id="reference stalls"),
        pytest.param(fault("deafen", nodes=["tag"]), 0.3, id="deaf receiver"),
        pytest.param(fault("deafen", nodes=["tag"], until="chip-reset"), 0.6, id="deaf chip"),
        pytest.param(fault("brown-out", nodes=["tag"]), 0.4, id="brown-out"),
        pytest.param(fault("empty-interrupt", every_s=0.003), 0.05, id="empty interrupts"),
        pytest.param(
            fault("foreign-frame", position_m=[0, 0, 1], every_s=0.0037), 0.05, id="foreign"
        ),
    ],
)
def test_fixes_go_on(trouble, pause_s):
    track = endure(SMALL_ROOM + trouble, 1.8)
    assert track.longest_pause_s(SETTLED_S, 1.8) <= pause_s
    assert track.rmse_m() < 0.15


@pytest.mark.parametrize("size_m", [0.5, 4, 50])
def test_outliers_at_every_node_are_ridden_out(size_m):
    track = endure(ROOM + WALK + fault("outliers", 0, size_m=size_m, share=0.05), 1.8)
    assert track.longest_pause_s(SETTLED_S, 1.8) <= 0.05
    assert track.rmse_m(SETTLED_S) < 0.1


@pytest.mark.parametrize("at_s", [0, SETTLED_S])
def test_one_anchor_obstructed_for_good(at_s):
    trouble = fault("obstruct", at_s, nodes=["anchor1"], others=["tag"], delay_m=2)
    track = endure(ROOM + WALK + trouble, 3.0)
    assert track.longest_pause_s(2.0, 3.0) <= 0.05
    assert track.rmse_m(2.0) < 0.3


def test_a_teleported_tag_is_not_locked_out():
    track = Outing(ROOM + WALK + fault("teleport", nodes=["tag"], by_m=[3, 4, 0]), SEED).until(2.2)
    assert max(track.worst_valid_m(0, SETTLED_S), track.worst_valid_m(SETTLED_S + 0.3)) <= 1
    assert track.longest_pause_s(2.0, 2.2) <= 0.05


@pytest.mark.parametrize("below_m", [0.2, 2.0])
def test_with_all_anchors_in_one_plane_the_vertical_sigma_says_so(below_m):
    corners = [(-4, -4), (4, -4), (4, 2), (-4, 2), (0, -5), (0, 3)]
    anchors = [
        f"[[anchor]]\nid = {id_}\nposition_m = [{x}, {y}, {3.2 + below_m}]\n"
        for id_, (x, y) in enumerate(corners)
    ]
    track = endure("".join(anchors) + WALK, 1.8)
    late = track.between(SETTLED_S)
    assert (track.sigma[late, 2] > 2 * track.sigma[late, :2].max(axis=1)).all()
    assert (abs(track.position - track.truth)[late, 2] < 3 * track.sigma[late, 2]).mean() > 0.9


def test_the_network_splits_in_two_and_joins_again():
    # The tag hears both halves throughout, while their clocks part.
    west, east = ([f"anchor{id_}" for id_ in ids] for ids in ((0, 2, 6, 7), (1, 3, 4, 5)))
    track = endure(ROOM + WALK + fault("split", nodes=west, others=east, for_s=1.5), 3.7)
    assert track.longest_pause_s(3.5, 3.7) <= 0.05
    assert track.rmse_m(3.5) < 0.1


def test_a_neighbouring_network_and_a_twin_anchor_do_not_mislead():
    strangers = """
    [[anchor]]
    id = 0
    name = "neighbour0"
    network = 2
    position_m = [12, 0, 1]
    [[anchor]]
    id = 1
    name = "neighbour1"
    network = 2
    position_m = [14, 3, 2]
    [[anchor]]
    id = 3
    name = "twin"
    position_m = [0, 2, 3]
    boot_s = 1.0
    """
    track = endure(ROOM + strangers + WALK, 2.0)
    assert track.longest_pause_s(1.5, 2.0) <= 0.05
