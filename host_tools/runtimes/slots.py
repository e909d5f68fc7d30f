"""Reads the declarations of buffer slots, whose form docs/kernels.md gives.

They are comments, because anything else would cost a board heap.
"""

import ast
import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from device.fixed import COUNT_MASK, TICKS_MASK
from host_tools.errors import OwlError
from host_tools.runtimes.sources import Sources

_LINE = re.compile(r"^(\w+) = const\(.*\)  # \[(.*?)\] ?(.*)$", re.MULTILINE)
_PLAIN = re.compile(r"(?:(?P<unit>[^,;]*), )?(?P<range>[^,;]+); \S.*")
_NAMED_RANGES = {
    "flag": (0, 1),
    "ticks": (0, TICKS_MASK),
    "count": (0, COUNT_MASK),
    "any": (-(2**31), 2**31 - 1),
}


class Word(NamedTuple):
    name: str
    low: int
    high: int


class Limits(NamedTuple):
    names: list[str]
    low: NDArray[np.int64]
    high: NDArray[np.int64]


class Layout(NamedTuple):
    constants: list[str]  # of the slots, and last that of the end
    words: list[Word]


class Declarations:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._layouts: dict[str, list[Layout]] = {}

    def layouts(self, module: str) -> list[Layout]:
        """Raises OwlError for a malformed declaration, or an offset that does not follow."""
        if module in self._layouts:
            return self._layouts[module]
        layouts = self._layouts[module] = []
        layout = Layout([], [])
        for name, size, rest in _LINE.findall(self._sources.texts[module]):
            try:
                offset = self._number(module, name)
                if offset != len(layout.words):
                    raise ValueError(f"is at {offset}, but {len(layout.words)} words precede it")
                layout.constants.append(name)
                if size == "end":
                    layouts.append(layout)
                    layout = Layout([], [])
                else:
                    layout.words.extend(self._words(module, name, size, rest))
            except ValueError as error:
                del self._layouts[module]
                raise OwlError(f"{self._sources.paths[module]}: {name}: {error}") from None
        if layout.constants:
            raise OwlError(f"{self._sources.paths[module]}: {layout.constants[-1]}: has no [end]")
        return layouts

    def layout_of(self, module: str, name: ast.expr) -> Layout | None:
        """The layout that declares this constant, wherever it was imported from."""
        match self._sources.definition(module, name):
            case (home, ast.Assign([ast.Name(constant)])):
                return next((it for it in self.layouts(home) if constant in it.constants), None)
        return None

    def limits(self, layout: Layout, length: int) -> Limits:
        """For a buffer that holds the start of the layout, or several of it in a row."""
        words = [layout.words[at % len(layout.words)] for at in range(length)]
        low, high = np.array([word[1:] for word in words], np.int64).T
        return Limits([word.name for word in words], low, high)

    def _scope(self, module: str, text: str) -> str:
        """`clock.WORDS` may name a module beside this one, which then needs no import."""
        known = "." not in text or self._sources.definition(module, _expression(text))
        return module if known else module.rpartition(".")[0]

    def _number(self, module: str, text: str) -> int:
        value = self._sources.constant(self._scope(module, text), _expression(text))
        if value is None:
            raise ValueError(f"{text} is no constant")
        return value

    def _words(self, module: str, name: str, size: str, rest: str) -> list[Word]:
        count, _, record = size.partition(" x ")
        places = [f"{name}[{at}]" for at in range(self._number(module, count))]
        if record:
            inner = self.layout_of(self._scope(module, record), _expression(record))
            if inner is None:
                raise ValueError(f"{record} ends no layout declared before")
            return [w._replace(name=f"{at}.{w.name}") for at in places for w in inner.words]
        parts = _PLAIN.fullmatch(rest)
        if not parts:
            raise ValueError("expected `[size] unit, range; reset`")
        limits = _range(parts["range"], parts["unit"] or "")
        return [Word(place if len(places) > 1 else name, *limits) for place in places]


def _expression(text: str) -> ast.expr:
    try:
        return ast.parse(text, mode="eval").body
    except SyntaxError:
        raise ValueError(f"{text} is no size") from None


def _range(text: str, unit: str) -> tuple[int, int]:
    if text in _NAMED_RANGES:
        return _NAMED_RANGES[text]
    low, dots, high = text.partition("..")
    if not dots:
        raise ValueError(f"{text} is no range")
    bits = re.search(r"\bQ(\d+)\b", unit)
    scale = 2 ** int(bits[1]) if bits else 1
    return math.floor(_bound(low) * scale), math.ceil(_bound(high) * scale)


def _bound(text: str) -> float:
    power = re.fullmatch(r"(-?)2\^(\d+)", text)
    return float(power[1] + "1") * 2 ** int(power[2]) if power else float(text)
