"""Smooths a replay in overlapping windows, so that its length does not matter."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from device.estimation.fix import FIX_WORDS, VALID
from device.estimation.settings import complete
from host_tools.recordings.events import Frame, Tdoa
from host_tools.smoothing import tuning
from host_tools.smoothing.differences import Collector
from host_tools.smoothing.window import smooth_window

_UNITS = np.array([2.0**-16] * VALID + [1])  # of a fix's words, up to VALID
_MAX_WORD = 16_000 << 16


class Smoother:
    """Takes a recording's radio events and its replay's rows, and hands on better rows.

    A row must follow the events up to its time. Its attitude stays the replay's.
    """

    def __init__(
        self, settings: dict[str, Any], on_row: Callable[[int, Sequence[int]], None]
    ) -> None:
        self._settings, self._on_row = complete(settings), on_row
        self._collector = Collector(self._settings)
        self._times_us, self._words = array("q"), array("i")
        self._overlap = np.zeros((0, len(_UNITS)))  # what the last window made of the first rows

    def add_event(self, event: Frame | Tdoa) -> None:
        self._collector.add(event)

    def leave_out(self, t_us: int, anchors: Sequence[int]) -> None:
        """The window that holds this time does without these anchors."""
        self._collector.misplaced_at_s |= dict.fromkeys(anchors, t_us / 1e6)

    def add_row(self, t_us: int, fix: Sequence[int]) -> None:
        if self._times_us:
            if t_us - self._times_us[-1] > tuning.KNOT_S * 1e6:  # rows pause in a long silence
                self.finish()
            elif t_us - self._times_us[0] > tuning.WINDOW_S * 1e6:
                self._smooth(keep_s=tuning.OVERLAP_S)
        self._times_us.append(t_us)
        self._words.extend(fix)

    def finish(self) -> None:
        if self._times_us:
            self._smooth(keep_s=0)

    def _smooth(self, keep_s: float) -> None:
        t, fixes = np.array(self._times_us) / 1e6, np.array(self._words).reshape(-1, FIX_WORDS)
        replay = fixes[:, : len(_UNITS)] * _UNITS
        rows = smooth_window(t, replay, self._collector.between(t[0], t[-1]), self._settings)
        shared = len(self._overlap)
        share = np.clip((t[:shared] - t[0] - tuning.OVERLAP_S / 2) / tuning.BLEND_S + 0.5, 0, 1)
        rows[:shared] = self._overlap + share[:, None] * (rows[:shared] - self._overlap)
        rows[:, VALID] = rows[:, VALID] == 1  # a blend is valid only if both parts are
        fixes[:, : len(_UNITS)] = np.clip(np.rint(rows / _UNITS), -_MAX_WORD, _MAX_WORD)
        done = np.searchsorted(t, t[-1] - keep_s, "right")
        for t_us, fix in zip(self._times_us[:done], fixes[:done], strict=True):
            self._on_row(t_us, fix.tolist())
        del self._times_us[:done], self._words[: done * FIX_WORDS]
        self._overlap = rows[done:]
        self._collector.forget_before(t[-1] - keep_s)
