"""What a table's columns are called, their units, and how people spell the numbers in them."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

from host_tools.recordings.text import quoted

Kind = Literal["id", "length", "time", "speed", "number", "flag"]


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: per_si for names, per_si in groups for name in names.split()}


# Units per SI unit. Dividing by these turns 4300 mm into exactly the float that "4.3" gives.
UNITS: dict[str, dict[str, float]] = {
    "length": _units(
        ("m metre metres meter meters", 1),
        ("cm centimetres centimeters", 100),
        ("mm millimetres millimeters", 1000),
        ("ft feet", 1 / 0.3048),
        ("in inch inches", 1 / 0.0254),
    ),
    "time": _units(("s sec secs seconds", 1), ("ms msec", 1e3), ("us μs usec", 1e6), ("ns", 1e9)),
    "speed": _units(("m/s mps", 1), ("cm/s", 100), ("mm/s", 1000)),
}
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_BRACKETED = re.compile(r"([^\[(]*)[\[(]\s*(?:in )?([^\])]*?)\s*[\])]")
_SUFFIXED = re.compile(r"(.+?)(?: in |[ _/,.-]+)([a-zμ/]+)")
_NUMBER = re.compile(r"([-+]?[\d.,' ]*[\d.](?:e[-+]?\d+)?) ?([a-zμ/]*)", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


class MissingValue(ValueError):
    """An empty cell, or one that says NaN."""


@dataclass(frozen=True)
class Column:
    """`aliases` are other names for it, in lower case without spaces or punctuation."""

    name: str
    kind: Kind
    aliases: str = ""
    required: bool = True
    last_resorts: str = ""  # aliases that count only if no other column fits

    def unit_in(self, heading: str) -> str | None:
        """The unit that `heading` gives this column ("" for none); None if it is not ours."""
        heading = plain(heading)
        if len(heading) > 80:
            return None
        if self._is_called(heading):
            return ""
        if (match := _BRACKETED.fullmatch(heading)) and self._is_called(match[1]):
            return match[2] if self.kind in UNITS else ""
        match = _SUFFIXED.fullmatch(heading)
        if match and self._is_called(match[1]) and match[2] in UNITS.get(self.kind, ()):
            return match[2]
        return None

    def _is_called(self, heading: str) -> bool:
        names = (self.name, *self.aliases.split(), *self.last_resorts.split())
        return re.sub(r"[\s_.#%:*-]", "", heading) in names


def plain(cell: str) -> str:
    """Lower case, with the typographic forms of digits, signs and spaces undone."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "")
    return re.sub("[\u2212\u2013]", "-", cell).replace("\u2019", "'").strip().lower()


def is_number(cell: str) -> bool:
    return len(cell) < 80 and bool(_NUMBER.fullmatch(plain(cell)))


@dataclass
class NumberReader:
    """Reads the cells of one file. `decimal_marks` are those that its numbers have shown."""

    decimal_marks: set[str] = field(default_factory=set)

    def learn(self, cell: str) -> None:
        """Note the cell's decimal mark, unless it could as well separate thousands."""
        if is_number(cell):
            grouped = _GROUPED.fullmatch(plain(cell))
            marks = set(grouped[2] or "") if grouped else set(cell) & set(".,")
            if len(marks) == 1:
                self.decimal_marks |= marks

    def read(self, cell: str, column: Column, unit: str = "") -> float:
        """The cell in SI units. Raises ValueError with the cause."""
        text = plain(cell)
        if text in _MISSING:
            raise MissingValue(f"{column.name} is {quoted(cell.strip()) if text else 'empty'}")
        if column.kind == "flag" and text in _FLAGS:
            return _FLAGS[text]
        units = UNITS.get(column.kind, {})
        problem = f"{column.name} is {quoted(cell.strip())}"
        match = _NUMBER.fullmatch(text) if len(text) < 80 else None
        if not match or (match[2] and match[2] not in units):
            raise ValueError(f"{problem}, which is not a number")
        if match[2] and unit and units[match[2]] != units[unit]:
            raise ValueError(f"{problem}, but the header says {unit}")
        per_si = units.get(match[2] or unit, 1)
        digits = self._without_grouping(match[1], per_si >= 100, problem)
        try:
            value = float(digits.replace(",", ".")) / per_si
        except ValueError:
            raise ValueError(f"{problem}, which is not a number") from None
        if not math.isfinite(value):
            raise ValueError(f"{problem}, which is out of range")
        return value

    def _without_grouping(self, digits: str, thousands_are_likely: bool, problem: str) -> str:
        grouped = _GROUPED.fullmatch(digits)
        if not grouped:
            return digits
        mark = grouped[1]
        if grouped[2] or mark in "' " or digits.count(mark) > 1:
            return digits.replace(mark, "")
        if thousands_are_likely and self.decimal_marks != {mark}:
            raise ValueError(
                f"{problem}: is {mark!r} a decimal mark or a thousands separator? "
                "Save the numbers without separators, or in metres and seconds"
            )
        return digits
