import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from host_tools.errors import OwlError, OwlWarning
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


STORED = Path(__file__).parents[1] / "release" / "stored"


def write(path, text, *kind):
    with replacing(path, *kind) as scratch:
        scratch.write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_each_file_of_the_users_is_kept_under_a_name_of_its_own(tmp_path):
    site = tmp_path / "site.toml"
    for text, name in (("mine", "site.toml.bak"), ("edited", "site.toml.2.bak")):
        site.write_text(text)
        with pytest.warns(OwlWarning, match=f"kept as .*{name}"):
            write(site, "first", "site")
    write(site, "second", "site")
    assert contents(tmp_path) == {
        "site.toml": "second",
        "site.toml.bak": "mine",
        "site.toml.2.bak": "edited",
    }


@pytest.mark.parametrize(
    "old, new", [("recording", "recording"), ("simulation", "track"), ("survey", "simulation")]
)
def test_a_recording_or_an_output_of_another_kind_is_kept(tmp_path, old, new):
    write(tmp_path / "file", "old", old)
    with pytest.warns(OwlWarning, match="kept as"):
        write(tmp_path / "file", "new", new)
    assert contents(tmp_path) == {"file": "new", "file.bak": "old"}


def test_an_edit_that_keeps_a_tracks_form_is_noticed(tmp_path):
    rows = (STORED / "track.csv").read_text().splitlines(keepends=True)
    write(track := tmp_path / "track.csv", "".join(rows), "track")
    track.write_text("".join(rows[:5]))
    with pytest.warns(OwlWarning, match="kept as"):
        write(track, "new", "track")


@pytest.mark.parametrize("note, later_s, files", [("", 0, 2), ("# take-off\n", 0, 3), ("", 60, 3)])
@pytest.mark.filterwarnings("ignore:.*kept as")
def test_the_last_releases_track_is_known_by_its_form_without_a_ledger(
    tmp_path, monkeypatch, note, later_s, files
):
    (track := tmp_path / "track.csv").write_text((STORED / "track.csv").read_text() + note)
    (log := tmp_path / "track.anchors.csv").touch()
    os.utime(log, (1e9, 1e9))
    os.utime(track, (1e9 + later_s, 1e9 + later_s))
    monkeypatch.setenv("XDG_STATE_HOME", str(track))  # no folder can be made there
    write(track, "new", "track")
    assert (track.read_text(), len(contents(tmp_path))) == ("new", files)


def test_simulate_keeps_the_users_files_and_replaces_its_own(tmp_path, owl):
    def simulate(folder, seed):
        result = owl("simulate", "paper-room", "--out", folder, "--duration", 0.4, "--seed", seed)
        assert result.code == 0
        kept = sorted(path.name for path in folder.glob("*.bak"))
        assert all(name in result.err for name in kept)
        return kept

    (first := tmp_path / "first").mkdir()
    mine = {"site.toml": "# by hand\n", "truth.csv": "t,x,y,z\n0,1,2,3\n", "report.html": "<p>"}
    for name, text in mine.items():
        (first / name).write_text(text)
    assert len(simulate(first, 1)) == 3
    assert {name: (first / f"{name}.bak").read_text() for name in mine} == mine

    # The ledger does not know a copy, as it does not know the last release's output.
    copy = shutil.copytree(first, tmp_path / "copy", ignore=shutil.ignore_patterns("*.bak"))
    later_s = (copy / "report.html").stat().st_mtime + 5
    os.utime(copy / "trace.owl", (later_s, later_s))  # as if captured afterwards
    assert simulate(copy, 2) == ["trace.owl.bak"]
