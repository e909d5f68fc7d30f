import pytest

from host_tools.board.loop_figures import LoopFigures
from host_tools.board.timing import Timing, judge_timing


def anchor_verdict(transfer_us, installed):
    """Of a board that computes like an STM32F4."""
    figures = LoopFigures([], 230, 0, 0, 300, 0, 0, 0, 0, 0, 1)
    notes = {"anchor": {"transfers_to_arm": 15}}
    (check,) = judge_timing(
        Timing(notes, {"anchor": figures}, {"spi": transfer_us}, True), installed
    )
    return check


def test_a_fast_board_keeps_the_slot():
    check = anchor_verdict(12, {})
    assert (check.verdict, check.words[:17]) == ("ok", "an anchor needs 7")
    assert ";" not in check.words


def test_a_slow_board_is_told_what_it_will_do_by_itself():
    check = anchor_verdict(100, {"schedule": {"slot_us": 1000}})
    assert check.verdict == "ok"
    assert "by itself a network of such boards lengthens it" in check.words
    assert "slot_us" not in check.words


def test_a_slot_is_advised_only_where_one_is_set():
    check = anchor_verdict(100, {"schedule": {"slot_us": 750}})
    assert check.verdict == "warn"
    assert int(check.words.partition("set slot_us = ")[2]) > 1000


@pytest.mark.parametrize(("reading_us", "verdict", "load"), [(400, "ok", 80), (700, "warn", 95)])
def test_a_tags_load_counts_its_sensors_bus(reading_us, verdict, load):
    notes = {"tag-configured": {"settled_s": 0.5, "transfers": 5000, "readings": {"imu": 250}}}
    figures = {"tag-configured": LoopFigures([], 0, 0, 0, 0, 500_000, 0, 0, 0, 0, 1)}
    (check,) = judge_timing(
        Timing(notes, figures, {"spi": 10, "imu": reading_us}, True), {"imu": {}}
    )
    assert (check.verdict, f"busy {load}%" in check.words) == (verdict, True)
    assert ("imu.rate_hz" in check.words) == (verdict == "warn")
