"""The tag holds the anchors' distances against their positions."""

import random

import pytest

from device.estimation import reasons
from device.protocol import frames
from device.roles.advice import blamed
from tests.device.broadcasts import Broadcasts, anchors_mm
from tests.device.estimation.runs import follow, new_locator
from tests.device.estimation.site_check.echoing import PLACES, Echoing

HALL = [(3 * (n // 2), 6 * (n % 2), 0.3 + 2.3 * ((n + n // 2) % 2)) for n in range(32)]


def misplaced(locator):
    return blamed(locator, reasons.WRONG_SITE)


def ever_alarmed(air, until_s):
    locator, alarmed = new_locator(air), False
    while air.t_us < until_s * 1e6:
        air.feed(locator)
        alarmed |= bool(misplaced(locator)) or locator.reason(air.now_us) == reasons.WRONG_SITE
    return alarmed


@pytest.mark.parametrize("slot_us", [1000, 10_000])
@pytest.mark.parametrize("count", [4, 6])
def test_swapped_ids_among_few_anchors_never_give_a_valid_fix(count, slot_us):
    air = Echoing(PLACES[:count], slot_us=slot_us)
    air.swap(1, 2)
    locator = new_locator(air)
    assert not follow(locator, air, 0.5 * slot_us / 1000).valid.any()
    assert locator.reason(air.now_us) == reasons.WRONG_SITE
    assert {1, 2} <= set(misplaced(locator))


def test_swapped_ids_among_eight_are_left_out():
    air = Echoing(PLACES)
    air.swap(0, 5)
    locator = new_locator(air, runtime="checked")
    track = follow(locator, air, 0.7)
    assert misplaced(locator) == [0, 5]
    assert track.valid[-1] and track.worst_valid_m() < 0.4


@pytest.mark.parametrize("told", [(7, 2, 2.6), (-7, 0, 2.6), (-1000, 1000, 1000)])
@pytest.mark.parametrize("count", [4, 6, 8])
def test_a_mistyped_anchor_is_named_and_left_out_if_the_others_suffice(count, told):
    air = Echoing(PLACES[:count])
    air.told[1] = told
    locator = new_locator(air)
    track = follow(locator, air, 0.8)
    assert 1 in misplaced(locator) and track.worst_valid_m() < 0.6
    if count == 4:
        assert locator.reason(air.now_us) == reasons.WRONG_SITE
    else:
        assert misplaced(locator) == [1] and track.valid[-1]


@pytest.mark.parametrize("count", [4, 6, 8])
def test_a_moved_anchor_is_noticed_and_taken_back_when_it_returns(count):
    air = Echoing(PLACES[:count])
    locator = new_locator(air)
    assert follow(locator, air, 0.5).valid[-1]
    air.anchors[1] = (7, 2, 2.6)
    follow(locator, air, 1.1)
    assert 1 in misplaced(locator)
    air.anchors[1] = PLACES[1]
    track = follow(locator, air, 2.4)
    assert not misplaced(locator) and track.valid[-1] and track.error[-1] < 0.3


def test_a_dispute_ends_when_the_site_is_mended():
    air = Echoing(PLACES[:6])
    air.swap(1, 2)
    locator = new_locator(air)
    assert not follow(locator, air, 0.3).valid.any()
    air.swap(1, 2)
    track = follow(locator, air, 2)
    assert track.valid[-1] and track.worst_valid_m() < 0.4 and not misplaced(locator)


def test_a_dispute_ends_when_the_wrong_anchors_are_switched_off():
    air = Echoing(PLACES[:6], extra_m=lambda t_s, n: None if t_s > 0.3 and n > 3 else 0)
    air.swap(4, 5)
    locator = new_locator(air)
    assert not follow(locator, air, 0.3).valid.any()
    assert follow(locator, air, 1.6).valid[-1]


def test_a_site_overrules_the_announced_positions_for_the_check_too():
    air = Echoing(PLACES[:6])
    air.swap(1, 2)
    locator = new_locator(air, anchors_mm=anchors_mm(PLACES))
    assert follow(locator, air, 0.5).valid[-1] and not misplaced(locator)


def test_more_anchors_than_one_check_covers_take_turns():
    air = Echoing(HALL[:20])
    air.told[17] = (20, 3, 2)
    locator = new_locator(air)
    follow(locator, air, 2.5)
    assert misplaced(locator) == [17]


@pytest.mark.parametrize("count", [4, 8])
def test_the_check_does_not_delay_the_first_fix(count):
    air = Echoing(PLACES[:count])
    plain = Broadcasts(air.anchors, air.path)
    with_echoes, without = (follow(new_locator(a), a, 0.6).first_valid_s() for a in (air, plain))
    assert with_echoes <= without + 0.03 < 0.6


def innocent_room(seed, count):
    """Delays up to 0.3 m from a common one, antenna patterns, and one obstructed link."""
    draw = random.Random(seed)
    common_m = draw.choice([0, 0.8, -0.5, 77])
    delays_m = [common_m + draw.uniform(-0.3, 0.3) for _ in range(count)]
    links_m = {
        (a, b): delays_m[a] + delays_m[b] + draw.uniform(-0.1, 0.1) + draw.uniform(-0.1, 0.1)
        for b in range(count)
        for a in range(b)
    }
    links_m[draw.choice(list(links_m))] += draw.uniform(0.3, 5)
    return Echoing(PLACES[:count], lambda a, b: links_m[a, b], seed=seed)


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 104), marks=pytest.mark.sweep)])
@pytest.mark.parametrize("count", [3, 4, 6, 8])
def test_antenna_delays_and_one_obstructed_link_raise_no_alarm(count, seeds):
    assert [seed for seed in seeds if ever_alarmed(innocent_room(seed, count), 0.35)] == []


def test_a_wall_through_the_room_raises_no_alarm():
    air = Echoing(PLACES, lambda a, b: 0.8 * ((PLACES[a][0] < 1) != (PLACES[b][0] < 1)))
    assert not ever_alarmed(air, 0.6)


def test_any_echoes_keep_the_kernels_within_their_ranges():
    draw = random.Random(1)
    air = Echoing(HALL[:14], lambda a, b: draw.choice([-700, -600, 0, 560, 30_000]))
    for anchor in (1, 4, 9):
        air.told[anchor] = [draw.choice([-1, 1]) * frames.MAX_POSITION_MM / 1000 for _ in "xyz"]
    locator = new_locator(air, runtime="checked")
    follow(locator, air, 0.5)
    assert locator.reason(air.now_us) == reasons.WRONG_SITE
