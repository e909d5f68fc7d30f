"""Tells Owl's own unchanged output, which may be replaced, from a file that must be kept.

Outputs carry no mark, so a ledger in the user's state folder has each one's kind and checksum.
A file that the ledger does not know, such as one from an earlier release, is judged by its form.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

# A file is replaced only by one of its own kind: a simulation never takes a surveyed site's place.
# What a board recorded cannot be made again, so nothing replaces a "recording".
Kind = Literal[
    "track", "anchor log", "page", "simulation", "site", "survey", "calibration", "recording"
]

_TIME, _METRES = rb"-?\d+\.\d{6}", rb"-?\d+\.\d{5}"
_TABLES = {  # the header and the rows of each form
    "track": (
        (b"t,x,y,z,vx,vy,vz,sx,sy,sz,valid\n", rb"%b(,%b){9},[01]\n" % (_TIME, _METRES)),
        (b"", rb"%b( %b){3}( -?\d\.\d{9}){4}\n" % (_TIME, _METRES)),
    ),
    "anchor log": ((b"t,id,x,y,z,residual,bias\n", rb"%b,.+(,-?\d+\.\d{3}){5}\n" % _TIME),),
}
_PAGE_START = re.compile(
    r'<!doctype html>\s<html lang="en">\s<head>\s(<meta .*\s)+<title>.* · Owl</title>\s'
)
_LONGEST_ROW_BYTES = 256
_LARGEST_PAGE_BYTES = 1 << 26
_TOGETHER_S = 1
_CLOSING_S, _DRAWING_S = 10, 600  # the most that the last steps of a simulation take


def is_own(path: Path, kind: Kind) -> bool:
    """Whether Owl wrote the file as one of this kind, and nobody has changed it since."""
    try:
        if kind == "recording":
            return False
        if noted := _noted(path):
            return noted[1:] == [kind, _checksum(path)]
        if kind == "page":
            return bool(_page(path))
        if kind == "simulation":
            return _is_of_a_simulation(path)
        is_table = any(_is_table(path, *form) for form in _TABLES.get(kind, ()))
        return is_table and _is_as_old_as_its_partner(path, kind)
    except OSError:
        return False


def note_own(path: Path, kind: Kind) -> None:
    """Without a ledger the work goes on, and files are judged by their form."""
    with suppress(OSError, RuntimeError):
        entry = _entry(path)
        entry.parent.mkdir(parents=True, exist_ok=True)
        entry.write_text(json.dumps([str(path), kind, _checksum(path)]))
        if entry.name.startswith("00"):  # one path in 256, so that tidying costs little
            for other in entry.parent.iterdir():
                if (noted := _read(other)) and not os.path.exists(noted[0]):
                    other.unlink(missing_ok=True)


def _entry(path: Path) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state, "owl", "outputs", hashlib.sha256(os.fsencode(path)).hexdigest()[:32])


def _read(entry: Path) -> list[str]:
    with suppress(OSError, ValueError, TypeError):
        return [str(value) for value in json.loads(entry.read_bytes())]
    return []


def _noted(path: Path) -> list[str]:
    with suppress(RuntimeError):  # no home folder
        return _read(_entry(path))
    return []


def _checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_table(path: Path, header: bytes, row: bytes) -> bool:
    with open(path, "rb") as file:
        rows = iter(lambda: file.readline(_LONGEST_ROW_BYTES), b"")
        return file.read(len(header)) == header and all(map(re.compile(row).fullmatch, rows))


def _is_as_old_as_its_partner(path: Path, kind: Kind) -> bool:
    """A track and its anchor log are closed together, so an edit sets their times apart."""
    partners = [path.with_suffix(".anchors.csv")]
    if kind == "anchor log":
        stem = path.name.removesuffix(".anchors.csv")
        partners = [path.with_name(stem + suffix) for suffix in (".csv", ".tum", ".mcap")]
    times_s = (each.stat().st_mtime for each in partners if each.is_file())
    return any(abs(time_s - path.stat().st_mtime) < _TOGETHER_S for time_s in times_s)


def _page(path: Path) -> str:
    """The text of one of Owl's pages; empty for any other file."""
    if path.stat().st_size > _LARGEST_PAGE_BYTES:
        return ""
    text = path.read_text(encoding="utf-8", errors="replace")
    return text if _PAGE_START.match(text) and text.endswith("</html>\n") else ""


def _is_of_a_simulation(path: Path) -> bool:
    """A simulation closes its trace and truth, then writes its site, and then draws its report.

    Their form does not tell them from a user's files, so they must bear the times of that run.
    """
    site, report = path.with_name("site.toml"), path.with_name("report.html")
    own_s, site_s, report_s = (each.stat().st_mtime for each in (path, site, report))
    return (
        site_s - _CLOSING_S < own_s <= site_s < report_s < site_s + _DRAWING_S
        and not _noted(report)
        and "Simulated, seed " in _page(report)
    )
