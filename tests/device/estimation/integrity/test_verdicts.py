"""When a fix is valid, and the reason when it is not, on generated frames."""

import math

import numpy as np
import pytest

from device.estimation import reasons
from device.estimation.fix import RESET_COUNT
from device.radio import RX_FIRST_PATH_LEVEL, RX_LEVEL
from tests.device.broadcasts import ROOM, Broadcasts, circling, resting
from tests.device.estimation.runs import follow, new_locator, read

STANDS = [(0, 0, 2), (6, 0, 0.3), (6, 5, 2), (0, 5, 0.3)]
CEILING = [(0, 0, 2.4), (6, 0, 2.4), (6, 5, 2.4), (0, 5, 2.4)]
BOUNDS = {"bounds_mm": [0, 0, 0, 6000, 5000, 2400]}


class Fading(Broadcasts):
    """`fade_db(t_s, anchor)` is how much weaker than the signal the first path is."""

    def __init__(self, *arguments, fade_db, **options):
        super().__init__(*arguments, **options)
        self.fade_db = fade_db

    def path_m(self, anchor):
        self.rx[RX_LEVEL] = -80 * 256
        self.rx[RX_FIRST_PATH_LEVEL] = round((-80 - self.fade_db(self.t_us / 1e6, anchor)) * 256)
        return super().path_m(anchor)


def outcome(air, until_s, **settings):
    locator = new_locator(air, **settings)
    track = follow(locator, air, until_s)
    return track, locator.reason(air.now_us)


def separation_m(anchors, at, size):
    """By brute force in floats: how well the paths tell `at` from every place over 1 m away."""
    axes = [np.linspace(0, side, round(side / 0.08)) for side in size]
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    rivals = grid[np.linalg.norm(grid - at, axis=1) > 1]
    paths = np.linalg.norm(rivals[:, None] - anchors, axis=2) - np.linalg.norm(at - anchors, axis=1)
    return math.sqrt(len(anchors) * paths.var(axis=1).min())


def test_the_verdict_is_that_of_a_search_of_the_whole_room():
    rng, verdicts = np.random.default_rng(1), []
    for count in (4, 5, 6) * 6:
        size = np.array([rng.uniform(4, 8), rng.uniform(4, 6), 2.6])
        spots = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0), (0.5, 1)][:count])
        heights = [rng.uniform(rng.choice([0.2, 1.8]), 2.5) for _ in spots]
        anchors = np.column_stack([spots * size[:2], heights]).round(3)
        at = rng.uniform(0.15, 0.85, 3) * size
        sigmas = separation_m(anchors, at, size) / 0.07
        if not 2.1 < sigmas < 3.1:  # around the limit of 2.6, noise and the grid decide
            air = Broadcasts(anchors.tolist(), resting(*at), noise_m=0.01)
            bounds_mm = [0, 0, 0, *(round(side * 1000) for side in size)]
            _, reason = outcome(air, 0.5, bounds_mm=bounds_mm)
            verdicts.append((sigmas > 2.6, reason in (reasons.NONE, reasons.UNCERTAIN)))
    assert set(verdicts) == {(True, True), (False, False)}


@pytest.mark.parametrize(
    ("anchors", "at", "settings", "expected"),
    [
        (STANDS, (2, 2, 1), {}, reasons.NONE),
        (STANDS[:3], (2, 2, 1), {}, reasons.FEW_ANCHORS),
        (CEILING, (2, 2, 1), BOUNDS, reasons.HEIGHT),
        (CEILING, (2, 2, 1), {"horizontal": True}, reasons.NONE),
        (STANDS, (2, 2, 1), {"max_sigma_mm": 50}, reasons.UNCERTAIN),
        ([(0, 0, 2), (3, 0, 2), (6, 0, 2)], (2, 2, 1), {"height_mm": 1000}, reasons.TWO_PLACES),
        (CEILING, (11, 9, 1), {"height_mm": 1000}, reasons.WEAK_GEOMETRY),
    ],
)
def test_the_reason_names_what_is_in_doubt(anchors, at, settings, expected):
    track, reason = outcome(Broadcasts(anchors, resting(*at)), 0.8, **settings)
    assert reason == expected
    assert track.valid[-1] == (expected == reasons.NONE)


@pytest.mark.parametrize("slot_us", [1000, 5000, 10_000])
def test_the_first_fix_takes_a_few_rounds_however_long_they_are(slot_us):
    anchors = [*STANDS, *[None] * 14]  # a round of 20 slots
    air = Broadcasts(
        [at or (0, 0, 0) for at in anchors],
        resting(2, 2, 1),
        extra_m=lambda t_s, anchor: 0 if anchors[anchor] else None,
        slot_us=slot_us,
    )
    round_s = 20 * slot_us / 1e6
    track, _ = outcome(air, 0.6 + 14 * round_s)
    assert track.valid[-1]
    assert track.worst_valid_m() < 0.5


def test_a_weak_first_path_stops_a_fix_that_rests_on_it_and_no_other():
    def weak(t_s, anchor):
        return 12 if anchor == 0 else 3

    assert outcome(Fading(STANDS, resting(2, 2, 1), fade_db=weak), 0.8)[1] == reasons.BLOCKED
    assert outcome(Fading(ROOM, resting(0, 0, 2), fade_db=weak), 0.8)[1] == reasons.NONE


@pytest.mark.parametrize(("size_m", "ending_s"), [(0.5, 0.001), (1.2, 1.5), (2.5, 0.001)])
def test_a_path_that_jumps_does_not_take_the_fix_along_and_is_forgiven(size_m, ending_s):
    def extra_m(t_s, anchor):
        return size_m * (anchor == 1 and t_s > 1) * np.clip((3 + ending_s - t_s) / ending_s, 0, 1)

    air = Broadcasts(STANDS, circling(1.5, 0.5, (3, 2.5, 1)), extra_m=extra_m)
    track, reason = outcome(air, 6.5)
    assert track.worst_valid_m() < 1
    assert (abs(track.position - track.truth) < 3 * track.sigma)[track.valid].all()
    assert reason == reasons.NONE


def test_reflections_that_fit_a_place_above_the_ceiling_give_no_fix():
    anchors = [(x, y, z) for x in (-3.5, 3.5) for y in (-4, 4) for z in (0.2, 3)]
    at, image = (1.5, 0, 0), (1.5, 0, 6)

    def by_the_ceiling(t_s, anchor):
        return math.dist(image, anchors[anchor]) - math.dist(at, anchors[anchor])

    track, reason = outcome(Broadcasts(anchors, resting(*at), extra_m=by_the_ceiling), 1.5)
    assert not track.valid.any()
    assert reason == reasons.OUTSIDE


def test_a_clear_room_needs_one_search_and_keeps_within_its_ranges():
    air = Broadcasts(STANDS, circling(1.5, 1, (3, 2.5, 1)))
    locator = new_locator(air, runtime="checked")
    assert follow(locator, air, 1).valid[-1]
    assert read(locator, air.now_us)[RESET_COUNT] == 1
