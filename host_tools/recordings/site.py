"""Site files: TOML in full, or anchor positions alone as CSV or in Bitcraze's YAML."""

import re
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from host_tools.errors import OwlError, OwlWarning
from host_tools.output import replacing
from host_tools.own_files import Kind
from host_tools.recordings.anchor_ids import MAX_ID, Roster, as_written, read_label
from host_tools.recordings.checked_toml import unknown
from host_tools.recordings.columns import Column, NumberReader
from host_tools.recordings.layout import NO_HEIGHT, Found, Site, SiteAnchor, checked_anchors
from host_tools.recordings.site_toml import format_site, parse_site
from host_tools.recordings.table import as_cell, read_table
from host_tools.recordings.text import read_document
from host_tools.recordings.track import ANCHOR_ID, POSITION

__all__ = ["Site", "SiteAnchor", "check_site_name", "read_site", "write_site"]

_COLUMNS = (ANCHOR_ID, *POSITION, Column("sigma", "length", required=False))
_TOML_SIGN = re.compile(r"^[ \t]*(\[\[|version[ \t]*=)", re.MULTILINE)
_YAML_SIGN = re.compile(
    r"""^[ \t{]*+["']?(\d+["']?[ \t]*:[ \t]*($|\{|#)|\w[\w-]*+["']?[ \t]*:[\s{"']++[xyz]["']?:)""",
    re.MULTILINE,
)
# UTIL's surveys have a row for each anchor's position, and one for its attitude.
_UTIL_ROW = re.compile(r'[\s"]*+an(\d+)_(p|quat)\b"?')


def read_site(path: Path, default_z_m: float | None = None) -> Site:
    """The form is recognised by content, and failing that by the file's ending.

    With `default_z_m`, anchors need no z.
    """
    path = Path(path)
    text = read_document(path)
    form = _form(path, text)
    if form == ".toml":
        return parse_site(path, text, default_z_m)
    read = _yaml_anchors if form in (".yaml", ".yml") else _table_anchors
    return Site(checked_anchors(path, read(path, text, default_z_m)), path=path)


def check_site_name(path: Path) -> None:
    """Lets a command refuse its output's name before it does the work."""
    if path.suffix.lower() not in (".toml", ".csv"):
        raise OwlError(f"{path}: the name of a site must end in .toml or .csv")


def write_site(path: Path, site: Site, kind: Kind = "site") -> None:
    """A site that was read from TOML keeps that file's comments."""
    check_site_name(path)
    if path.suffix.lower() == ".csv":
        text = _format_table(path, site)
    else:
        source = site.path
        original = read_document(source) if source and source.is_file() else ""
        text = format_site(site, original if source and _form(source, original) == ".toml" else "")
    with replacing(path, kind) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _form(path: Path, text: str) -> str:
    if _TOML_SIGN.search(text):
        return ".toml"
    return ".yaml" if _YAML_SIGN.search(text) else path.suffix.lower()


def _without_util_marks(line: str) -> str:
    if match := _UTIL_ROW.match(line):
        return match[1] + line[match.end() :] if match[2] == "p" else ""
    return line


def _table_anchors(path: Path, text: str, default_z_m: float | None) -> Found:
    def read(columns: tuple[Column, ...]) -> list[tuple[int, list[Any]]]:
        # One row more than there are ids is enough to show that there are too many.
        rows = read_table(path, columns, headerless=["id x y z"], lines=lines)
        return list(islice(rows, MAX_ID + 2))

    lines = [_without_util_marks(line) + "\n" for line in text.split("\n")]
    try:
        rows = read(_COLUMNS)
    except OwlError as error:
        try:
            rows = read(tuple(replace(c, required=False) if c.name == "z" else c for c in _COLUMNS))
        except OwlError:
            if default_z_m is None:
                raise error from None
            raise
        if any(values[3] is not None for _, values in rows):  # one z is forgotten, not all
            raise
        if default_z_m is None:
            raise OwlError(f"{error}; {NO_HEIGHT}") from None
        rows = [(line, [*values[:3], default_z_m, values[4]]) for line, values in rows]
    return [
        (line, id_, SiteAnchor((x, y, z), sigma_m=sigma and abs(sigma)))
        for line, (id_, x, y, z, sigma) in rows
    ]


def _format_table(path: Path, site: Site) -> str:
    bare = {id_: SiteAnchor(a.position_m, a.sigma_m) for id_, a in sorted(site.anchors.items())}
    if site != Site(bare) or Roster().ids([as_written(id_) for id_ in bare]) != list(bare):
        message = f"{path}: a CSV holds positions alone; write .toml to keep the rest of the site"
        warnings.warn(OwlWarning(message), stacklevel=3)
    width = 5 if all(anchor.sigma_m is not None for anchor in bare.values()) else 4
    rows: list[Any] = [[column.name for column in _COLUMNS]]
    rows += [[id_, *anchor.position_m, anchor.sigma_m] for id_, anchor in bare.items()]
    return "".join(",".join(map(as_cell, row[:width])) + "\n" for row in rows)


def _yaml_anchors(path: Path, text: str, default_z_m: float | None) -> Found:
    """Reads YAML's nodes, not its values: they keep line numbers and duplicate keys."""
    import yaml

    def fault(node: yaml.Node, cause: str) -> OwlError:
        return OwlError(f"{path}: line {node.start_mark.line + 1}: {cause}")

    def pairs(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode) or not all(
            isinstance(key, yaml.ScalarNode) for key, _ in node.value
        ):
            raise fault(node, "expected anchors in the form '0: {x: 1.0, y: 2.0, z: 3.0}'")
        return node.value[: MAX_ID + 2]

    def number(node: yaml.Node, column: Column) -> float:
        if not isinstance(node, yaml.ScalarNode):
            raise fault(node, f"{column.name} is not a number")
        try:
            return NumberReader().read(node.value, column)
        except ValueError as error:
            raise fault(node, str(error)) from None

    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except RecursionError:
        raise OwlError(f"{path}: is nested too deeply") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise OwlError(f"{path}: line {line}: not a site in YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise OwlError(f"{path}: holds characters that YAML forbids") from None
    found: Found = []
    axes = {column.name: column for column in POSITION}
    for key, entry in pairs(root) if root else ():
        try:
            label = read_label(key.value)
        except ValueError as error:
            raise fault(key, str(error)) from None
        place: dict[str, float] = {}
        for axis, value in pairs(entry):
            name = axis.value.strip().lower()
            if name not in axes:
                raise fault(axis, unknown("key", axis.value, axes))
            if name in place:
                raise fault(axis, f"{name} is given twice")
            place[name] = number(value, axes[name])
        if default_z_m is not None:
            place.setdefault("z", default_z_m)
        if lacking := [name for name in axes if name not in place]:
            hint = f"; {NO_HEIGHT}" * (lacking == ["z"])
            raise fault(key, f"anchor {key.value} has no {' or '.join(lacking)}{hint}")
        anchor = SiteAnchor((place["x"], place["y"], place["z"]))
        found.append((key.start_mark.line + 1, label, anchor))
    return found
