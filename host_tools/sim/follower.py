"""Reads a running tag's track, with the truth beside it."""

from collections.abc import Callable
from typing import Any

from device.fixed import elapsed_us
from device.viper import int32s
from host_tools.replay.grid import RowGrid
from host_tools.sim.board import TICKS_MASK, Board


class Follower:
    """Stands in `tag.trace`, where it learns of each input just before the locator does.

    `on_row(t_us, true_s, fix)` gets the rows that a replay would give: the time on the tag's own
    clock, the true time, and the integers of `Locator.read`. `writer` is the real trace writer.
    """

    def __init__(
        self, board: Board, tag: Any, on_row: Callable[[int, float, Any], None], writer: Any = None
    ) -> None:
        self._board, self._locator = board, tag.locator
        self._on_row, self._writer = on_row, writer
        self._grid = RowGrid()
        self._fix = int32s(16)
        self._hidden_us: int | None = None  # the wraps of `ticks_us` before the trace began
        tag.trace = self

    def frame(self, now_us: int, *data: Any) -> bool:
        return self._input("frame", now_us, data)

    def sample(self, now_us: int, *data: Any) -> bool:
        return self._input("sample", now_us, data)

    def fix(self, now_us: int, out: Any) -> None:
        if self._writer:
            self._writer.fix(now_us, out)

    def flush(self, now_us: int) -> None:
        if self._hidden_us is None:
            self._unwrap(now_us)
        if self._writer:
            self._writer.flush(now_us)

    def finish(self) -> None:
        self._read(self._grid.finish())
        if self._writer:
            self._writer.finish()

    def _input(self, kind: str, now_us: int, data: tuple[Any, ...]) -> bool:
        self._read(self._grid.before(self._unwrap(now_us)))
        return not self._writer or getattr(self._writer, kind)(now_us, *data)

    def _unwrap(self, now_us: int) -> int:
        board_us = self._board.time.us_at(self._board.now_s)
        board_us -= elapsed_us(board_us, now_us)
        if self._hidden_us is None:
            self._hidden_us = board_us - now_us
        return board_us - self._hidden_us

    def _read(self, rows_us: range) -> None:
        for row_us in rows_us:
            self._locator.read(row_us & TICKS_MASK, self._fix)
            true_s = self._board.time.true_s(row_us + (self._hidden_us or 0))
            self._on_row(row_us, true_s, self._fix)
