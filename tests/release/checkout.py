"""The last release's code, taken from git's history and kept apart from today's."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

from host_tools.runtimes.copies import DeviceCopy

COMMIT = "210e271"
ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("stored")
_PARTS = ("device", "host_tools", "examples", "boot.py", "main.py", "package.json", "setup.cfg")


@cache
def checkout():
    """A folder with the release's files. Without the history, the calling test is skipped."""
    git = ["git", "-C", ROOT]
    lookup = [*git, "cat-file", "-e", f"{COMMIT}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(lookup, capture_output=True).returncode:
        pytest.skip(f"release {COMMIT} is not in this checkout's git history")
    folder = Path(tempfile.mkdtemp(prefix="owl-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.check_output([*git, "archive", "--format=zip", COMMIT, *_PARTS])
    (folder / "release.zip").write_bytes(archive)
    shutil.unpack_archive(folder / "release.zip", folder)
    return folder


def released_python(*arguments):
    """What Python prints when `device` and `host_tools` are the release's."""
    paths = os.pathsep.join(map(str, (checkout(), ROOT)))
    done = subprocess.run(
        [sys.executable, "-B", *map(str, arguments)],
        cwd=checkout(),
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def released_owl(*arguments):
    return released_python("-c", "from host_tools.cli.main import main; main()", *arguments)


class _ReleasedDevice(DeviceCopy):
    def __init__(self):
        super().__init__()
        self.sources.texts, self.sources.paths = {}, {}
        for file in checkout().glob("device/**/*.py"):
            path = file.relative_to(checkout()).as_posix()
            name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            self.sources.texts[name], self.sources.paths[name] = file.read_text("utf-8"), path

    def _compile(self, name):
        return compile(self.sources.texts[name], checkout() / self.sources.paths[name], "exec")


@cache
def released_device():
    """The release's `device` as a private copy; `.module("device.tag")` gives a module of it."""
    return _ReleasedDevice()
