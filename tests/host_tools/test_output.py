import errno
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from host_tools.errors import OwlError
from host_tools.output import replacing


def test_a_replaced_file_keeps_its_permissions_and_the_link_to_it(tmp_path):
    file, link = tmp_path / ("long" * 63), tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert (file.read_text(), file.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


def test_a_full_disk_names_the_output_and_leaves_the_old_one(tmp_path):
    (file := tmp_path / "track.csv").write_text("old")
    with pytest.raises(OwlError, match="track.csv: cannot be written: No space"), replacing(file):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_redirected_output_is_written_and_not_replaced(tmp_path):
    with open(tmp_path / "redirected", "w+") as file:
        with replacing(Path(f"/dev/fd/{file.fileno()}")) as scratch:
            scratch.write_text("rows")
        file.seek(0)
        assert file.read() == "rows"


def test_being_terminated_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "track.csv").write_text("old")
    program = """
import pathlib, signal, sys
from host_tools import output
output.clean_up_when_terminated()
with output.replacing(pathlib.Path(sys.argv[1])) as scratch:
    scratch.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "track.csv"])
    assert done.returncode == -signal.SIGTERM
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
