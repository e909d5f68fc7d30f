import pytest
from rich.console import Console

from host_tools.board.dashboard import dashboard


def test_ailing_anchors_and_an_invalid_fix_stand_out():
    anchor = {"rate_hz": 100.0, "age_s": 0.01, "level_dbm": -80.0, "used": 100, "outliers": 1}
    status = {
        "radio": "up",
        "fix": {"position_m": [1, 2, 3], "sigma_m": [0.1, 0.1, 0.9], "valid": False},
        "sync": {"phase": "tracking", "anchors_flat": True, "foreign_network": 7},
        "anchors": {"10": anchor | {"age_s": 4.0}, "2": anchor | {"outliers": 30}, "0": anchor},
        "counters": {"frames": 900, "stalls": 0, "[red]\x1b[2J": 1},
        "loop_us": {"mean": 300, "worst": 700},
        "free_heap": 20000,
    }
    console = Console(width=100)
    with console.capture() as screen:
        console.print(dashboard(status))
    text = screen.get()
    rows = [line.split(maxsplit=4) for line in text.splitlines() if "-80.0" in line]
    healths = [(row[0], row[4].strip()) for row in rows]
    assert healths == [("0", "good"), ("2", "many outliers"), ("10", "silent for 4 s")]
    for words in ("no valid fix", "z   3.000 ± 0.900", "one plane", "Network 7", "[red]?[2J 1"):
        assert words in text
    assert "stalls" not in text


@pytest.mark.parametrize(
    ("late_sends", "schedule", "words"),
    [
        (3, {}, None),
        (400, {}, "polls it too seldom"),
        (400, {"too_short": True}, "slot of 1250 us is too short for a board that needs 1500"),
        (3, {"lengthened": True}, "lengthened its slot to 1250 us"),
    ],
)
def test_an_anchor_says_how_it_fares_with_its_slot(late_sends, schedule, words):
    status = {
        "radio": "up",
        "id": 1,
        "sync": {"state": "joining", "in_sync": False},
        "anchors": {},
        "schedule": {"slot_us": 1250, "round_slots": 10, "needed_slot_us": 1500} | schedule,
        "counters": {"sent": 100, "late_sends": late_sends},
        "loop_us": {"mean": 300, "worst": 700},
        "free_heap": 20000,
    }
    console = Console(width=100)
    with console.capture() as screen:
        console.print(dashboard(status))
    assert words in screen.get() if words else "slot" not in screen.get()
