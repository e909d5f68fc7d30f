"""`owl simulate` with slow boards, and no setting changed for them."""

import json
from collections import Counter

import pytest

from tests.host_tools.sim.outings import Outing


def room(tmp_path, text):
    path = tmp_path / "slow.toml"
    path.write_text(f'base = "paper-room"\n{text}')
    return path


def slow(transfer_us, anchors):
    listed = (f"{{ id = {id_}, processor.spi_transfer_us = {transfer_us} }}" for id_ in anchors)
    return f"anchor = [{', '.join(listed)}]"


def test_it_says_that_the_slot_was_lengthened(owl, tmp_path):
    scenario = room(tmp_path, slow(120, [5]))
    result = owl("simulate", scenario, "--out", tmp_path / "out", "--duration", 0.6)
    assert "The network has lengthened its slot to" in result.out and not result.err


def test_it_keeps_a_slot_that_is_set_and_warns(owl, tmp_path):
    scenario = room(tmp_path, slow(120, [5]) + "\nschedule.slot_us = 1000")
    result = owl("simulate", scenario, "--out", tmp_path / "out", "--duration", 0.6, "--json")
    assert json.loads(result.out)["schedule"]["slot_us"] == 1000
    assert "The slot of 1000 us is too short" in result.err


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("transfer_us", "least_hz", "most_m"),
    [(28, 95, 0.06), (45, 95, 0.06), (60, 95, 0.06), (90, 45, 0.08)],
)
@pytest.mark.parametrize("who", ["all", "even anchors", "odd anchors", "the tag"])
def test_every_anchor_is_heard_and_the_fix_is_good(who, transfer_us, least_hz, most_m):
    own = f"processor.spi_transfer_us = {transfer_us}"
    text = {
        "all": own,
        "even anchors": slow(transfer_us, [0, 2, 4, 6]),
        "odd anchors": slow(transfer_us, [1, 3, 5, 7]),
        "the tag": f"[[tag]]\nwaypoints_m = [[-2.6, -3.2, 3.2], [0.8, -3.2, 3.2]]\n{own}",
    }[who]
    outing = Outing(f'base = "paper-room"\n{text}')
    outing.until(1.5)
    heard = Counter()

    def count(mosi, miso):
        if mosi[0] == 0x11 and miso[16] & 3 == 1:  # a frame is read: in sync, and no pulse
            heard[miso[3]] += 1

    outing.boards["tag"].spi.tap = count
    track = outing.until(2.5)
    assert track.valid[track.between(1.5)].all() and track.rmse_m(1.5) <= most_m
    assert min(heard[anchor] for anchor in range(8)) >= (20 if who == "the tag" else least_hz)
