"""Owl's sources installed with stock mpremote alone, under a robot's own program."""

import json
import math
import shutil
from pathlib import Path

import pytest

import device
from host_tools.sim.virtual_board.hardware import RESTING_PLACE_M
from tests.boards import mpremote, running_board, terminal
from tests.runtimes import needs_micropython

ROOT = Path(device.__file__).parent.parent


def test_the_package_lists_exactly_what_a_board_installs():
    sources = (path.relative_to(ROOT) for path in ROOT.glob("device/**/*.py"))
    paths = sorted(path.as_posix() for path in sources if "selftest" not in path.parts)
    package = json.loads((ROOT / "package.json").read_text())
    assert package == {"version": device.VERSION, "urls": [[path, path] for path in paths]}


def assert_finds_itself(board, example, tmp_path):
    (tmp_path / "owl.json").write_text('{"role": "tag", "board": "pico"}')
    mpremote(board, "cp", tmp_path / "owl.json", ":", "+", "cp", example, ":main.py")
    with terminal(board) as person:
        person.reboot()
        for _ in range(40):
            line = person.type("", "\r\n")
            if line != "no position\r\n":
                break
        assert line.startswith("at "), line
        for _ in range(4):
            line = person.type("", "\r\n")
    assert math.dist(map(float, line.split()[1:4]), RESTING_PLACE_M) < 0.2


@needs_micropython
@pytest.mark.parametrize(("route", "example"), [("mip", "plain_loop"), ("cp", "with_asyncio")])
def test_an_example_runs_on_the_unbuilt_sources(tmp_path, route, example):
    with running_board(tmp_path / "flash") as board:
        if route == "mip":
            mpremote(board, "mip", "install", "./package.json", cwd=ROOT)
        else:
            shutil.copytree(
                ROOT / "device", tmp_path / "device", ignore=shutil.ignore_patterns("*.pyc")
            )
            mpremote(board, "cp", "-r", "device", ":", cwd=tmp_path)
        assert_finds_itself(board, ROOT / f"examples/board/{example}.py", tmp_path)
