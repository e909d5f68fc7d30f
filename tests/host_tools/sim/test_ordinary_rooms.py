"""Rooms with few anchors, a low ceiling or people in the way. No fix may be valid and 1 m off."""

from pathlib import Path

import numpy as np
import pytest

from tests.host_tools.sim.outings import Outing

ROOMS = Path(__file__).with_name("rooms")
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.sweep) for seed in (2, 3))]
pytestmark = pytest.mark.parametrize("seed", SEEDS)


def visit(room, seed, end_s, change=("", "")):
    text = (ROOMS / f"{room}.toml").read_text(encoding="utf-8")
    return Outing(text.replace(*change), seed).until(end_s)


def covered(track):
    within = (abs(track.position - track.truth) <= 3 * track.sigma + 0.001).all(axis=1)
    return within[track.valid].mean()


@pytest.mark.parametrize(
    ("room", "within_s"),
    [
        ("two-high-two-low", 0.6),
        ("six-one-metre-apart", 0.6),
        ("tight-round", 1),
        ("ids-with-gaps", 1.3),
        ("long-slot", 2),
    ],
)
def test_a_clear_room_gives_a_fix_soon_after_the_tag_is_switched_on(seed, room, within_s):
    track = visit(room, seed, 4.5 if room == "long-slot" else 2)
    first_s = track.first_valid_s()
    assert first_s - track.t[0] < within_s
    assert track.valid[track.between(first_s)].mean() > 0.9
    assert track.worst_valid_m() < 0.5


def test_under_nearly_level_anchors_only_the_horizontal_position_is_valid(seed):
    assert visit("high-anchors-floor-tag", seed, 2).worst_valid_m() < 1
    setting = ("locator = {", "locator = {horizontal = true, ")
    track = visit("high-anchors-floor-tag", seed, 2, setting)
    assert track.valid[track.between(0.8)].all()
    assert np.linalg.norm((track.position - track.truth)[track.valid, :2], axis=1).max() < 0.5


def test_a_blocked_path_with_no_anchor_to_spare_widens_sigma_for_good(seed):
    track = visit("one-anchor-blocked", seed, 6)
    assert track.worst_valid_m() < 0.5
    assert covered(track) == 1
    before, after = (track.sigma[track.between(*span), 2] for span in ((1.2, 1.5), (2.5, 6)))
    assert after.min() > 1.2 * before.max()


def test_sigma_covers_the_shadow_of_a_body(seed):
    track = visit("body-shadow", seed, 4)
    assert track.valid[track.between(1, 1.5)].all()
    assert track.worst_valid_m() < 1
    assert covered(track) > 0.97
