"""Anchors' ids as people write them, such as 3, 0x1782, 7001 or A0, and their numbers in Owl."""

import functools
import re
from collections.abc import Iterable, Sequence

from host_tools.recordings.columns import Column, MissingValue, NumberReader, plain
from host_tools.recordings.text import quoted

MAX_ID = 255
MAX_OWL_ANCHOR_ID = 31
MAX_NAME_CHARACTERS = 40

Label = int | str  # a plain number up to MAX_ID, or any other id as it was written

_SUMMARIES = ("total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average")
_BARE_HEXADECIMAL = re.compile(r"[0-9a-f]+")
_NUMBERED_NAME = re.compile(r"(\D+)([0-9]{1,2})")


class NamedId(int):
    """An anchor's number that prints as the id which the user wrote. JSON gets the number."""

    name: str

    def __new__(cls, number: int, name: str = "") -> "NamedId":
        self = super().__new__(cls, number)
        self.name = name
        return self

    def __str__(self) -> str:
        return self.name

    def __format__(self, spec: str) -> str:
        return format(self.name, ">" * spec.isdecimal() + spec)


def as_written(id_: int) -> Label:
    return id_.name if isinstance(id_, NamedId) else id_


@functools.lru_cache(maxsize=1024)
def read_label(cell: str, column: str = "id") -> Label:
    """Raises ValueError with the cause."""
    name = " ".join(cell.replace("\u200b", "").split())
    problem = f"{column} is {quoted(name)}"
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"{problem}, which is over {MAX_NAME_CHARACTERS} characters long")
    if "\ufffd" in name:
        raise ValueError(f"{problem}, in an unknown encoding; save the file as UTF-8")
    if not name.isprintable() or name.startswith(("#", "=")):
        raise ValueError(f"{problem}, which is neither a number nor a name")
    if (text := plain(name)).rstrip(":") in _SUMMARIES:
        raise ValueError(f"{problem}, which is no anchor; delete the spreadsheet's summary")
    if _BARE_HEXADECIMAL.fullmatch(text):  # 1E10 is no power of ten here
        return int(text) if text.isdecimal() and int(text) <= MAX_ID else name
    try:
        value = NumberReader().read(name, Column(column, "number"))
    except ValueError as error:
        if isinstance(error, MissingValue):
            raise
        return name
    if value % 1 or not 0 <= value < 2**53:
        raise ValueError(f"{column} is {value:g}, not a whole number from 0 up, or a name")
    return int(value) if value <= MAX_ID else str(int(value))


def _key(label: Label) -> Label:
    """Equal for two spellings of one id, such as 0x1782 and 6018, or A0 and a0."""
    if isinstance(label, int):
        return label
    text = plain(label)
    if re.fullmatch("0x[0-9a-f]+", text):
        return int(text, 16)
    return int(text) if text.isdecimal() else text


def _natural_order(key: Label) -> tuple[int, int, list[str]]:
    if isinstance(key, int):
        return 0, key, []
    return 1, 0, [part.zfill(40) if part.isdecimal() else part for part in re.split(r"(\d+)", key)]


def _wishes(keys: Sequence[Label]) -> dict[Label, int]:
    """A small number is kept, and so are those of names like A1, A2, A3."""
    wishes: dict[Label, int] = {key: key for key in keys if isinstance(key, int) and key <= MAX_ID}
    names = [_NUMBERED_NAME.fullmatch(key) for key in keys if isinstance(key, str)]
    series = [name for name in names if name and int(name[2]) <= MAX_OWL_ANCHOR_ID]
    if len(series) == len(names) and len({name[1] for name in series}) == 1:
        wishes |= {name[0]: int(name[2]) for name in series}
    return wishes


class Roster:
    """The anchors met so far, usually starting with a site's. Other files name them through it."""

    def __init__(self, known: Iterable[int] = ()) -> None:
        self._by_number: dict[int, int] = {}
        self._by_key: dict[Label, int] = {}
        for id_ in known:
            self._by_number[id_] = self._by_key[_key(as_written(id_))] = id_

    def named(self, number: int) -> int:
        """The id of the anchor that boards know by this number."""
        return self._by_number.get(number, number)

    def find(self, label: Label) -> int | None:
        """By its id, or else by the number that boards know it by."""
        found = self._by_key.get(_key(label))
        return self._by_number.get(label) if found is None and isinstance(label, int) else found

    def ids(self, labels: Sequence[Label]) -> list[int]:
        """Those that are new get the lowest free numbers, whatever the order of the rows."""
        new = {_key(label): label for label in reversed(labels) if self.find(label) is None}
        ordered = sorted(new, key=_natural_order)
        wishes = _wishes(ordered)
        for key in ordered:
            if key in wishes and wishes[key] not in self._by_number:
                self._add(new.pop(key), wishes[key])
        for key in filter(new.__contains__, ordered):
            self._add(new[key], self._free(range(MAX_ID + 1)))
        return [self.id_of(label) for label in labels]

    def id_of(self, label: Label) -> int:
        """For rows that are streamed. A new name is numbered from the top, out of others' way."""
        if (found := self.find(label)) is not None:
            return found
        return self._add(
            label, label if isinstance(label, int) else self._free(range(MAX_ID, -1, -1))
        )

    def _free(self, numbers: range) -> int:
        for number in numbers:
            if number not in self._by_number:
                return number
        raise ValueError(f"has over {MAX_ID + 1} anchors")

    def _add(self, label: Label, number: int) -> int:
        id_ = number if label == number else NamedId(number, str(label))
        self._by_number[number] = self._by_key[_key(label)] = id_
        return id_


def on_air(ids: Iterable[int]) -> dict[int, int]:
    """Each id as Owl's own anchors send it: one over 31 takes the lowest free number, if any."""
    ordered = sorted(ids)
    free = (number for number in range(MAX_OWL_ANCHOR_ID + 1) if number not in ordered)
    return {
        id_: id_ if id_ <= MAX_OWL_ANCHOR_ID else NamedId(next(free, id_), str(id_))
        for id_ in ordered
    }
