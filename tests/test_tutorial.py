"""The tutorial's commands, taken from its page, do what it says."""

import re
import shlex
import signal
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.host_tools.view.running import OWL, ROOT, viewing, wait_until
from tests.runtimes import needs_micropython

PAGE = (ROOT / "docs/manual/tutorial.md").read_text(encoding="utf-8")
PATIENCE_S = 600  # reached only by a test that fails


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


COMMANDS = [shlex.split(line) for block in blocks("sh") for line in block.splitlines()]
FIRST_WITH_A_BOARD = [words[1] for words in COMMANDS].index("virtual-board")


@pytest.fixture(autouse=True)
def folder_with_the_room(tmp_path, monkeypatch):
    (room,) = blocks("csv")
    (tmp_path / "room.csv").write_text(room)
    monkeypatch.chdir(tmp_path)


@contextmanager
def until_ctrl_c(arguments):
    """Gives the lines that a command prints, as they come."""
    with subprocess.Popen([*OWL, *arguments], stdout=subprocess.PIPE, text=True) as process:
        deadline = threading.Timer(PATIENCE_S, process.kill)
        deadline.start()
        try:
            yield process.stdout
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()
            deadline.cancel()


def x_of_valid_tag(viewer, query=""):
    tags = viewer.get(f"/state{query}")["tags"]
    return next((tag["position"][0] for tag in tags if tag["state"] == "valid"), None)


def test_every_command_is_owls():
    assert {words[0] for words in COMMANDS} == {"owl"}


@pytest.mark.parametrize(
    "shortening", [("--duration", 2.5), pytest.param((), marks=pytest.mark.sweep)], ids=str
)
def test_the_steps_without_boards_end_in_a_moving_dot(owl, shortening):
    plan, simulate, view = (words[1:] for words in COMMANDS[:FIRST_WITH_A_BOARD])
    planned = owl(*plan)
    assert (planned.code, planned.err) == (0, "")
    assert "no spare anchor" in planned.out
    assert Path("out/plan.html").is_file()

    simulated = owl(*simulate, *shortening)
    assert (simulated.code, simulated.err) == (0, "")
    assert float(re.search(r"RMSE ([\d.]+) m", simulated.out)[1]) < 0.1

    command, folder = view
    assert command == "view"
    with viewing(Path(folder).resolve()) as viewer:
        assert len(viewer.get("/state")["anchors"]) == 4
        assert x_of_valid_tag(viewer, "?at=1.8") > x_of_valid_tag(viewer, "?at=0.3") + 0.5


@pytest.mark.sweep
@needs_micropython
def test_the_steps_with_boards_end_in_a_moving_dot_on_the_virtual_board(owl):
    start, *steps, view = (words[1:] for words in COMMANDS[FIRST_WITH_A_BOARD:])
    # What each use of the monitor must show: the distance to anchor 0, and then a fix.
    sights = [r"^ +0 +\d+ +-[\d.]+ +\d+\.\d\d +good", r"^Tag: valid"]
    with until_ctrl_c(start) as board:
        port = board.readline().strip()
        for step in steps:
            arguments = [port if word == "PORT" else word for word in step]
            if step[0] == "monitor":
                sight = sights.pop(0)
                with until_ctrl_c(arguments) as screen:
                    assert any(re.match(sight, line) for line in screen), sight
            else:
                result = owl(*arguments)
                assert (result.code, result.err) == (0, ""), step
        assert sights == []
        assert view == ["view", "--port", "PORT"]
        with viewing("--port", port) as viewer:
            seen = []

            def has_moved():
                if (x_m := x_of_valid_tag(viewer)) is not None:
                    seen.append(x_m)
                return seen and max(seen) - min(seen) > 0.5

            wait_until(has_moved)
