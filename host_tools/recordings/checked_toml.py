"""TOML files whose every key, type and range is checked, with messages that name the line."""

import difflib
import json
import math
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from host_tools.errors import OwlError
from host_tools.recordings.text import quoted, read_document

REQUIRED: Any = object()
MAX_DEPTH = 16
_MAX_BITS = 4096  # Python refuses to print a much longer number
_HEADING = re.compile(r"\s*+\[\[?\s*+([\w.-]++(?:\s++[\w.-]++)*+)\s*+\]")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\"]|"(?!""))*+"{0,5}|"(?:\\.|[^\\"\n])*+"?|'
    r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")


def read_toml(path: Path, version: int, text: str | None = None) -> "Section":
    """The top of the file. Its optional `version` key may be at most `version`."""
    text = read_document(path) if text is None else text
    lines = text.split("\n")
    # tomllib's memory grows with the square of a dotted key's length, so look before it does.
    bare = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise OwlError(f"{path}: line {line}: a key is nested too deeply, over {MAX_DEPTH} levels")
    try:
        top = Section(path, lines, tomllib.loads(text))
    except RecursionError:
        raise OwlError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise OwlError(f"{path}: {_syntax_fault(str(error), lines)}") from None
    _check_size(path, top.values)
    if (found := top.integer("version", version, 1)) > version:
        raise top.error(f"is version {found}, but this Owl reads up to {version}; update Owl")
    top.values.pop("version", None)
    return top


def _check_size(path: Path, value: object, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise OwlError(f"{path}: is nested too deeply")
    if isinstance(value, int) and value.bit_length() > _MAX_BITS:
        raise OwlError(f"{path}: holds a number that is far too large")
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _check_size(path, inner, depth + 1)


def _syntax_fault(message: str, lines: list[str]) -> str:
    place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message)
    if not place:
        return f"not valid TOML: {message}"
    line = lines[int(place[2]) - 1]
    cause = "a key is given twice" if "overwrite" in place[1] else place[1]
    if "\\" in line:
        cause += "; put text with a backslash in 'single quotes'"
    elif re.search("[\u2018\u2019\u201c\u201d]", line):
        cause += "; use straight quotes"
    return f"line {place[2]}: {quoted(line.strip())} is not valid TOML: {cause}"


def unknown(what: str, word: str, known: Collection[str]) -> str:
    """The complaint about a misspelt key or name."""
    close = difflib.get_close_matches(word[:80].lower(), list(known), 1)
    hint = f"did you mean {close[0]!r}?" if close else f"expected one of {', '.join(known)}"
    return f"unknown {what} {quoted(word)}; {hint}"


class Section:
    """One TOML table. Call `allow` with its keys, then a getter for each.

    A getter without a default requires its key; a default is returned as it is.
    """

    def __init__(
        self, path: Path, lines: list[str], values: dict[str, Any], name: str = "", start: int = 0
    ) -> None:
        self.values = values
        self.line = start  # of the heading; 0 at the top
        self._path, self._lines, self._name = path, lines, name

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, cause: str, key: str = "") -> OwlError:
        line = self._line_of(key) if key else self.line
        return OwlError(f"{self._path}: {f'line {line}: ' if line else ''}{cause}")

    def allow(self, *keys: str) -> "Section":
        for key in self.values:
            if key not in keys:
                raise self.error(unknown("key", key, keys), key)
        return self

    def integer(
        self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf
    ) -> Any:
        if key not in self:
            return self._default(key, default)
        value = self._number(key, self.values[key], low, high)
        if value % 1:
            raise self._wrong(key, "a whole number")
        return int(self.values[key])

    def number(
        self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf
    ) -> Any:
        if key not in self:
            return self._default(key, default)
        return self._number(key, self.values[key], low, high)

    def hexadecimal(self, key: str) -> str:
        """A number as it was written, if that was in hexadecimal and on a line of its own."""
        match = re.search(r"=\s*(0x[0-9a-fA-F]+)", self._lines[self._line_of(key) - 1])
        return match[1] if match and int(match[1], 16) == self.values[key] else ""

    def numbers(
        self,
        key: str,
        count: int | None,
        default: Any = REQUIRED,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> Any:
        """A tuple of `count` floats, or of any number of them for None."""
        if key not in self:
            return self._default(key, default)
        return self._numbers(key, self.values[key], count, low, high)

    def points(self, key: str, default: Any = REQUIRED) -> Any:
        """A list of (x, y, z)."""
        if key not in self:
            return self._default(key, default)
        if not isinstance(self.values[key], list):
            raise self._wrong(key, "a list of [x, y, z]")
        return [self._numbers(key, point, 3, -math.inf, math.inf) for point in self.values[key]]

    def flag(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self and not isinstance(self.values[key], bool):
            raise self._wrong(key, "true or false")
        return self.values[key] if key in self else self._default(key, default)

    def text(self, key: str, default: Any = REQUIRED, choices: Collection[str] = ()) -> Any:
        if key not in self:
            return self._default(key, default)
        value = self.values[key]
        if not isinstance(value, str):
            raise self._wrong(key, "text in quotes")
        if "\ufffd" in value:
            raise self.error(f"{key} is in an unknown encoding; save the file as UTF-8", key)
        value = value.strip()
        if choices and value not in choices and (value := value.lower()) not in choices:
            raise self.error(unknown(key, value, choices), key)
        return value

    def section(self, key: str) -> "Section":
        """The table [key], empty if there is none."""
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            raise self._wrong(key, f"a table, [{self._name}{key}]")
        return Section(self._path, self._lines, values, f"{self._name}{key}.", self._line_of(key))

    def sections(self, key: str) -> list["Section"]:
        """The tables [[key]]."""
        tables, name = self.values.get(key, []), self._name + key
        if not isinstance(tables, list) or not all(isinstance(t, dict) for t in tables):
            raise self._wrong(key, f"tables, each headed [[{name}]]")
        starts = [
            number
            for number, line in enumerate(self._lines[self.line :], self.line + 1)
            if (heading := _HEADING.match(line)) and heading[1] == name
        ]
        starts += [self._line_of(key)] * len(tables)  # inline tables have no headings
        return [
            Section(self._path, self._lines, table, name + ".", start)
            for table, start in zip(tables, starts, strict=False)
        ]

    def plain(self) -> dict[str, Any]:
        """The values as they are, for a board's JSON configuration, where others check them."""
        for key, value in self.values.items():
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise self._wrong(key, "text or finite numbers") from None
        return self.values

    def _line_of(self, key: str) -> int:
        """tomllib keeps no positions, so look for the key; failing that, give the heading's."""
        if key not in self:
            return self.line
        assignment = re.compile(rf"""\s*["']?{re.escape(key)}["']?\s*[=.]""")
        inside = True
        for number, line in enumerate(self._lines[self.line :], self.line + 1):
            if heading := _HEADING.match(line):
                if heading[1] == self._name + key:
                    return number
                inside = False
            elif inside and assignment.match(line):
                return number
        return self.line

    def _default(self, key: str, default: Any) -> Any:
        if default is REQUIRED:
            raise self.error(f"{self._name}{key} is missing")
        return default

    def _wrong(self, key: str, expected: str) -> OwlError:
        return self.error(f"{key} is {quoted(self.values[key])}; expected {expected}", key)

    def _number(self, key: str, value: Any, low: float, high: float) -> float:
        if type(value) not in (int, float) or not abs(value) < 1e300:
            raise self._wrong(key, "a finite number without quotes")
        if not low <= value <= high:
            limits = f"at least {low:g}" if high == math.inf else f"{low:g} to {high:g}"
            raise self._wrong(key, limits)
        return float(value)

    def _numbers(
        self, key: str, values: Any, count: int | None, low: float, high: float
    ) -> tuple[float, ...]:
        if not isinstance(values, list) or count not in (None, len(values)):
            raise self._wrong(key, f"a list of {count or 'some'} numbers with decimal points")
        return tuple(self._number(key, value, low, high) for value in values)
