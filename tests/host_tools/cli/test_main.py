import os
import subprocess
import sys

import pytest

from device import VERSION

MAIN = "from host_tools.cli.main import main; main()"


@pytest.mark.parametrize(
    ("arguments", "cause", "command"),
    [
        (["replai"], "'replai'", "owl"),
        (["replay", "flight.owl"], "--out", "owl replay"),
        (["plan", "--sigma", "low"], "--sigma", "owl plan"),
        (["plan", "--hieght", "1"], "--hieght", "owl plan"),
    ],
)
def test_a_usage_error_is_one_line_that_points_to_the_help(owl, arguments, cause, command):
    done = owl(*arguments)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err and f"`{command} --help`" in done.err


def test_alone_it_lists_the_commands_and_it_knows_its_release(owl):
    assert "virtual-board" in owl().out and owl() == owl("-h")
    assert owl("--version").out == f"owl {VERSION}\n"


def test_ctrl_c_is_one_line(owl, monkeypatch):
    def interrupt(_path):
        raise KeyboardInterrupt

    monkeypatch.setattr("host_tools.recordings.formats.open_recording", interrupt)
    done = owl("inspect", "flight.owl")
    assert (done.code, done.err) == (130, "owl: interrupted\n")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_one_line(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-c", MAIN, "--version"],
            stdout=pipe,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert done.returncode == 1
    assert done.stderr == b"owl: the output was closed before all of it was written\n"


def test_a_name_cannot_break_the_line_or_steer_the_terminal(owl):
    done = owl("inspect", "a\n\x1b[2J[red]")
    assert done.err == "owl: a\\n\\x1b[2J[red]: No such file or directory\n"


def test_the_help_needs_no_heavy_library():
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    printed = subprocess.check_output([sys.executable, "-c", report + MAIN, "--help"], text=True)
    loaded = set(printed.splitlines()[-1].split())
    assert "typer" in loaded and not loaded & {"numpy", "rich", "yaml", "mpremote"}
