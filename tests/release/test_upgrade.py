"""A board that has the last release takes today's code, however either is installed."""

import hashlib
import json
import math
import shutil
import tomllib

import pytest

from host_tools.board import payload
from host_tools.runtimes import unix
from host_tools.sim.virtual_board.hardware import RESTING_PLACE_M, Fault
from tests.boards import files_in, mpremote, run_node_until, running_board, terminal
from tests.release import surface
from tests.release.checkout import ROOT, STORED, checkout, released_owl
from tests.release.installs import deploy_arguments, install_sources
from tests.runtimes import needs_micropython

pytestmark = needs_micropython
sweep = pytest.mark.sweep


def flash_with_released_sources(folder, route="cp", line_end=b"\n"):
    """What plain mpremote leaves on a board; copying it there directly is much quicker."""
    sources = [path.relative_to(checkout()) for path in checkout().glob("device/**/*.py")]
    places = {path: folder / ("lib" if route == "mip" else "") / path for path in sources}
    for source, place in (
        places | {name: folder / name for name in ("boot.py", "main.py")}
    ).items():
        place.parent.mkdir(parents=True, exist_ok=True)
        place.write_bytes((checkout() / source).read_bytes().replace(b"\n", line_end))
    shutil.copy(STORED / "tag.json", folder / "owl.json")
    return folder


def upgrade(owl, board, kind="tag", *options):
    done = owl(*deploy_arguments(kind, board), *options)
    assert done.code == 0, done.err
    return done.out


def first_words(board):
    with terminal(board) as person:
        person.reboot()
        return person.line_with("owl: ")


def assert_finds_itself(board):
    run_node_until(board, "node.fix.valid and node.fix.sz < 0.15")
    valid, *place = mpremote(
        board, "resume", "exec", "print(node.fix.valid, *node.fix[:3])"
    ).split()
    assert valid == "True" and math.dist(map(float, place), RESTING_PLACE_M) < 0.3


def assert_keeps_its_names(board, kind):
    names = surface.names_on_board(lambda code: mpremote(board, "exec", code))
    assert set(surface.promised("boards")[kind]) - set(names) == set()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("tag", "tag"),
        pytest.param("anchor", "anchor", marks=sweep),
        pytest.param("full-tag", "full-tag", marks=sweep),
        pytest.param("full-tag", "anchor", marks=sweep),
    ],
)
def test_a_deploy_takes_the_place_of_a_released_one(owl, tmp_path, before, after):
    with running_board(tmp_path) as board:
        released_owl(*deploy_arguments(before, board))
        said = upgrade(owl, board, after)
        assert "started on network" in said and ".bak" not in said
        modules = [path.relative_to(tmp_path) for path in tmp_path.rglob("*.mpy")]
        assert [path for path in modules if not (ROOT / path).with_suffix(".py").is_file()] == []
        if after == "tag":
            assert_finds_itself(board)
        assert_keeps_its_names(board, after)


@pytest.mark.parametrize(
    ("route", "line_end"),
    [
        ("cp", b"\n"),
        pytest.param("cp", b"\r\n", marks=sweep),
        pytest.param("mip", b"\n", marks=sweep),
    ],
)
def test_a_deploy_takes_the_place_of_released_sources(owl, tmp_path, route, line_end):
    flash = flash_with_released_sources(tmp_path, route, line_end)
    with running_board(flash, fault=Fault.EMPTY_ROOM) as board:
        said = upgrade(owl, board)
        assert "tag started on network 1" in said and ".py.bak" not in said
        assert list(flash.glob("device/**/*.py")) == []
        running = mpremote(board, "resume", "exec", "import device; print(device.__file__)")
        assert running.strip().endswith(".mpy") and "lib" not in running


def test_a_released_source_that_its_owner_edited_is_not_lost(owl, tmp_path):
    edited = flash_with_released_sources(tmp_path) / "device/viper.py"
    edited.write_text(edited.read_text() + "# my change\n")
    before = files_in(tmp_path)
    with running_board(tmp_path, fault=Fault.EMPTY_ROOM) as board:
        done = owl(*deploy_arguments("tag", board))
    assert done.code == 1 and "its own device/viper.py; --force" in done.err
    assert files_in(tmp_path) == before


def test_a_deploy_knows_every_source_of_the_release():
    listed = tomllib.loads((ROOT / "host_tools/board/released_sources.toml").read_text())["0.1.0"]
    files = [checkout() / "boot.py", checkout() / "main.py", *checkout().glob("device/**/*.py")]
    for file in files:
        texts = (file.read_bytes().replace(b"\n", end) for end in (b"\n", b"\r\n"))
        digests = [hashlib.sha256(text).hexdigest()[:16] for text in texts]
        assert listed[file.relative_to(checkout()).as_posix()] == digests


@pytest.mark.parametrize(
    ("before", "route"),
    [
        ("cp", "cp"),
        pytest.param("mip", "mip", marks=sweep),
        pytest.param("deploy", "cp", marks=sweep),
    ],
)
def test_plain_mpremote_installs_over_the_release(tmp_path, before, route):
    flash = tmp_path / "flash"
    if before != "deploy":
        flash_with_released_sources(flash, before)
    with running_board(flash) as board:
        if before == "deploy":
            released_owl(*deploy_arguments("tag", board))
        install_sources(board, route, ROOT, tmp_path)
        assert first_words(board) == "owl: tag started on network 1"
        assert_finds_itself(board)
        listing = "import sys\nfor m in sys.modules.values(): print(getattr(m, '__file__', ''))"
        files = mpremote(board, "resume", "exec", listing).split()
    loaded = [file[file.index("device/") :] for file in files if "device/" in file]
    assert loaded and [file for file in loaded if not (ROOT / file).is_file()] == []


@sweep
@pytest.mark.parametrize("example", ["plain_loop", "with_asyncio"])
def test_a_released_example_stays_the_boards_program_and_runs(owl, tmp_path, example):
    with running_board(tmp_path) as board:
        released_owl(*deploy_arguments("tag", board))
        mpremote(board, "cp", checkout() / f"examples/board/{example}.py", ":main.py")
        assert "kept its own main.py" in upgrade(owl, board, "tag", "--keep")
        with terminal(board) as person:
            person.reboot()
            lines = [person.type("", "\r\n") for _ in range(30)]
    assert lines[-1].startswith("at "), lines
    assert math.dist(map(float, lines[-1].split()[1:4]), RESTING_PLACE_M) < 0.3


@sweep
@pytest.mark.parametrize("kind", ["tag", "anchor"])
def test_the_monitor_keeps_its_keys(owl, tmp_path, kind):
    with running_board(tmp_path) as board:
        upgrade(owl, board, kind)
        run_node_until(board, "False", most_s=1)
        lines = owl("monitor", "--port", board.port, "--seconds", 2, "--json").out.splitlines()
    assert surface.lost_keys(f"monitor {kind}", json.loads(lines[-1])) == []


@sweep
def test_the_self_test_keeps_its_keys(owl, tmp_path):
    with running_board(tmp_path) as board:
        done = owl("selftest", "--port", board.port, "--board", "pico", "--json")
    assert surface.lost_keys("selftest", json.loads(done.out)) == []


@sweep
def test_packed_modules_take_the_place_of_released_ones_in_a_full_flash(owl, tmp_path):
    with running_board(tmp_path, fault=Fault.EMPTY_ROOM) as board:
        released_owl(*deploy_arguments("tag", board))
    used = sum(math.ceil(p.stat().st_size / 512) if p.is_file() else 1 for p in tmp_path.rglob("*"))
    # The released tag leaves an STM32F4 about two kilobytes.
    with running_board(tmp_path, flash_kb=math.ceil(used / 2) + 2) as board:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(payload, "PACKED_ARCHITECTURE", unix.architecture())
            assert "tag started on network" in upgrade(owl, board)
        assert set(files_in(tmp_path / "device")) == {"__init__.mpy", "modules.mpy"}
        assert_finds_itself(board)
        assert_keeps_its_names(board, "tag")
