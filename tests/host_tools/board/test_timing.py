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


@pytest.mark.parametrize(("reading_us", "verdict", "load"), [(400, "ok", 80), (700, "warn", 95)])
def test_a_tags_load_counts_its_sensors_bus(reading_us, verdict, load):
    notes = {"tag-configured": {"settled_s": 0.5, "transfers": 5000, "readings": {"imu": 250}}}
    figures = {"tag-configured": LoopFigures([], 0, 0, 0, 0, 500_000, 0, 0, 0, 0, 1)}
    (check,) = judge_timing(
        Timing(notes, figures, {"spi": 10, "imu": reading_us}, True), {"imu": {}}
    )
    assert (check.verdict, f"busy {load}%" in check.words) == (verdict, True)
    assert ("imu.rate_hz" in check.words) == (verdict == "warn")
