"""Anchors and tags of the last release keep working beside today's."""

import math

import pytest

from tests.release.checkout import released_device
from tests.release.mixed_network import MixedNetwork, room

EVERYONE = range(8)
sweep = pytest.mark.sweep


def network_with(released_anchors, more_toml=""):
    """`tag` is today's and `tag2` the release's."""
    return MixedNetwork(room(more_toml), [*(f"anchor{id_}" for id_ in released_anchors), "tag2"])


def assert_all_work_together(network, ids=EVERYONE):
    places = network.scenario.site.positions_m
    for id_ in ids:
        status = network.status(f"anchor{id_}")
        assert status["sync"]["in_sync"] and status["sync"]["reference"] == min(ids), (id_, status)
        for other in set(ids) - {id_}:
            peer = status["anchors"][other]
            assert peer["in_sync"] and peer["age_s"] < 0.1, (id_, other, peer)
            true_m = math.dist(places[id_], places[other])
            assert peer["distance_m"] == pytest.approx(true_m, abs=0.1), (id_, other)
    for tag in ("tag", "tag2"):
        status = network.status(tag)
        assert all(status["anchors"][id_]["used"] > 5 for id_ in ids), (tag, status)
        assert network.error_m(tag) < 0.15, tag


@pytest.mark.parametrize(
    "released",
    [
        pytest.param([0, 2, 4, 6], id="a released reference"),
        pytest.param([1, 3, 5, 7], id="today's reference"),
        pytest.param(EVERYONE, id="only released anchors", marks=sweep),
        pytest.param([], id="only today's anchors", marks=sweep),
    ],
)
def test_anchors_share_one_time_and_both_tags_find_themselves(released):
    network = network_with(released)
    network.world.run_until(0.9)
    assert_all_work_together(network)
    released_tag = released_device().module("device.tag").Tag
    assert type(network.boards["tag2"].node) is released_tag
    assert type(network.boards["tag"].node) is not released_tag


@sweep
@pytest.mark.parametrize("released", [[0, 2, 4, 6], [1, 3, 5, 7]], ids=str)
@pytest.mark.parametrize("schedule", ['sync = "pulse-pair"', "slot_us = 2500", "round_slots = 16"])
def test_they_agree_on_other_schedules(released, schedule):
    network = network_with(released, f"[schedule]\n{schedule}")
    network.world.run_until(3)
    assert_all_work_together(network)


@sweep
@pytest.mark.parametrize("released", [[0, 2, 4, 6], [1, 3, 5, 7]], ids=str)
def test_an_anchor_of_the_other_release_takes_over_from_the_reference(released):
    network = network_with(released, '[[fault]]\nkind = "power-off"\nnodes = ["anchor0"]\nat_s = 1')
    network.world.run_until(3)
    assert_all_work_together(network, EVERYONE[1:])


def slow(anchor):
    return f"[[anchor]]\nid = {anchor}\nprocessor.spi_transfer_us = 100"


@sweep
def test_released_boards_follow_a_slot_that_is_lengthened():
    network = network_with([1, 3, 5, 7], slow(4))
    network.world.run_until(2)
    assert network.status("anchor7")["schedule"]["slot_us"] > 1000
    assert_all_work_together(network)


@sweep
def test_under_a_released_reference_a_slow_anchor_arms_early():
    network = network_with([0, 2, 4, 6], slow(3))
    network.world.run_until(3)
    said = network.status("anchor3")["schedule"]
    assert said["slot_us"] == 1000 and said["arms_early"] and said["too_short"]
    assert_all_work_together(network)
