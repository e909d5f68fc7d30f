"""Turns a recording into track rows, in batches, so that its length does not matter."""

import warnings
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from device import VERSION
from device.estimation.fix import FIX_WORDS, VALID
from device.fixed import TICKS_MASK
from device.trace.writer import layout
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.anchor_ids import Roster
from host_tools.recordings.events import (
    Fix,
    Frame,
    Loss,
    Progress,
    Recording,
    SensorEvent,
    Snapshot,
    Tdoa,
)
from host_tools.replay import runner
from host_tools.replay.coverage import Coverage
from host_tools.replay.diagnosis import Diagnosis
from host_tools.replay.engines import ENGINES, Engine, local_runner
from host_tools.replay.grid import RowGrid
from host_tools.replay.options import Options

Sink = Callable[[int, Sequence[int]], None]  # takes a time in microseconds and a row of integers
# Told after each row, unless smoothed: its reason, and the ids of blocked and misplaced anchors.
ReasonSink = Callable[[int, Sequence[int], Sequence[int]], None]

_BATCH_WORDS = 8192
_Input = SensorEvent | Tdoa | Frame


@dataclass
class Summary:
    rows: int = 0
    valid_rows: int = 0
    radio_inputs: int = 0
    board_fixes: int = 0  # those that the replay could be held against
    board_mismatches: int = 0
    horizontal: bool = False  # a valid row promises x and y only


class Playback:
    """One replay of one recording. Bad settings are refused here, before anything is written."""

    def __init__(self, recording: Recording, options: Options) -> None:
        self._recording = recording
        if site := options.site:
            if recording.settings.get("protocol", "owl") == "owl":
                options = replace(options, site=(site := site.on_air()))
            recording.roster = Roster(site.anchors)
        self._options = options
        try:
            self._settings = options.settings(recording)
            self._layout = layout(local_runner(self._settings).locator.buffers())
        except (ValueError, TypeError, OverflowError) as error:
            raise OwlError(f"{recording.path}: cannot be replayed so: {error}") from error
        self._coverage = Coverage(self._settings)
        self._diagnosis = Diagnosis(recording.roster)
        self._summary = Summary(horizontal=bool(self._settings.get("horizontal")))
        self._words = array("i")
        self._data = bytearray()
        # What each answer of the batch is: its command, its time, and the board's own fix.
        self._asked: list[tuple[int, int, Sequence[int] | None]] = []
        self._in_step = False  # the locator here is known to be in the board's state
        self._skipped_release = ""
        self._first_mismatch_us = 0

    def run(
        self,
        on_row: Sink,
        on_anchor: Sink | None,
        progress: Progress | None,
        on_reason: ReasonSink | None = None,
    ) -> Summary:
        self._on_row, self._on_anchor, self._on_reason = on_row, on_anchor, on_reason
        self._smoother = None
        if self._options.smooth:
            from host_tools.smoothing.smoother import Smoother  # scipy is slow to import

            self._smoother = Smoother(self._settings, self._emit)
        with ENGINES[self._options.engine](self._settings) as engine:
            self._feed(engine, progress)
        if self._smoother:
            self._smoother.finish()
        self._judge()
        return self._summary

    def _emit(self, t_us: int, fix: Sequence[int]) -> None:
        self._summary.rows += 1
        self._summary.valid_rows += fix[VALID]
        self._on_row(t_us, fix)

    def _feed(self, engine: Engine, progress: Progress | None) -> None:
        grid, words, summary = RowGrid(), self._words, self._summary
        for event in self._recording.events(progress):
            if isinstance(event, _Input):
                if rows := grid.before(event.t_us):
                    self._ask_for(rows)
                if self._smoother and isinstance(event, Tdoa | Frame):
                    self._smoother.add_event(event)
                now_us = event.t_us & TICKS_MASK
                if isinstance(event, Tdoa):
                    summary.radio_inputs += 1
                    self._coverage.note_tdoa(event)
                    words.extend((runner.TDOA, now_us, event.a, event.b, event.difference_mm))
                elif isinstance(event, Frame):
                    if len(event.data) <= runner.MAX_FRAME_BYTES:
                        summary.radio_inputs += bool(event.data)  # an empty one marks time
                        self._coverage.note_frame(event)
                        words.extend((runner.FRAME, now_us, *event.rx))
                        self._data += event.data
                elif self._options.imu:
                    words.extend((runner.SAMPLES[event.sensor], now_us, *event.sample))
            elif isinstance(event, Fix):
                if self._in_step:
                    self._ask(runner.READ, event.t_us, event.values)
            elif isinstance(event, Snapshot):
                self._restore(event)
            elif isinstance(event, Loss):
                self._in_step = False
            if len(words) > _BATCH_WORDS:
                self._exchange(engine)
        self._ask_for(grid.finish())
        self._exchange(engine)

    def _ask(self, command: int, t_us: int, board: Sequence[int] | None = None) -> None:
        self._words.extend((command, t_us & TICKS_MASK))
        self._asked.append((command, t_us, board))

    def _ask_for(self, rows: range) -> None:
        for row_us in rows:
            self._ask(runner.READ, row_us)
            self._ask(runner.WHY, row_us)
            if self._on_anchor and RowGrid.anchors_due(row_us):
                self._ask(runner.ANCHORS, row_us)

    def _restore(self, snapshot: Snapshot) -> None:
        """A snapshot fits only the release and the settings that made it."""
        self._in_step = False
        if snapshot.settings != self._settings:
            return
        if (snapshot.release, snapshot.layout) != (VERSION, self._layout):
            self._skipped_release = snapshot.release
            return
        self._words.extend((runner.RESTORE, 0, *chain.from_iterable(snapshot.buffers)))
        self._in_step = True

    def _exchange(self, engine: Engine) -> None:
        answers, at = engine(self._words, bytes(self._data)), 0
        for command, t_us, board in self._asked:
            if command == runner.READ:
                fix = answers[at : at + FIX_WORDS]
                at += FIX_WORDS
                if board is None:
                    (self._smoother.add_row if self._smoother else self._emit)(t_us, fix)
                else:
                    self._check(t_us, fix, board)
            elif command == runner.WHY:
                middle = at + 2 + answers[at + 1]
                end = middle + 1 + answers[middle]
                blocked, misplaced = answers[at + 2 : middle], answers[middle + 1 : end]
                self._diagnosis.add(answers[at], blocked, misplaced)
                if self._smoother:
                    self._smoother.leave_out(t_us, misplaced)
                if self._on_reason:
                    self._on_reason(answers[at], blocked, misplaced)
                at = end
            elif self._on_anchor:
                count, at = answers[at], at + 1
                for _ in range(count):
                    number, *rest = answers[at : at + runner.ANCHOR_WORDS]
                    self._on_anchor(t_us, [self._recording.roster.named(number), *rest])
                    at += runner.ANCHOR_WORDS
        del self._words[:], self._data[:], self._asked[:]

    def _check(self, t_us: int, fix: Sequence[int], board: Sequence[int]) -> None:
        self._summary.board_fixes += 1
        if any(ours != theirs for ours, theirs in zip(fix, board, strict=False)):
            if not self._summary.board_mismatches:
                self._first_mismatch_us = t_us
            self._summary.board_mismatches += 1

    def _judge(self) -> None:
        path, summary, coverage = self._recording.path, self._summary, self._coverage
        if not summary.radio_inputs:
            raise OwlError(f"{path}: holds no radio frames or TDOAs to replay")
        if refusal := coverage.refusal():
            raise OwlError(f"{path}: {refusal}")
        doubts = [coverage.complaint(), coverage.misfit()]
        if self._skipped_release:
            doubts.append(
                f"the board's state is from another build of Owl ({self._skipped_release!r}) and "
                "was skipped; the replay starts cold and may differ from the board's track"
            )
        if summary.board_mismatches:
            doubts.append(
                f"the replay differs from {summary.board_mismatches} of the board's own "
                f"{summary.board_fixes} fixes, first at t = {self._first_mismatch_us / 1e6:.3f} s"
            )
        if not summary.valid_rows and self._options.estimator not in (None, "default"):
            doubts.append(
                "no fix is valid; the paper's settings often give a sigma above the limit for that"
            )
        else:
            doubts += self._diagnosis.doubts(summary.rows - summary.valid_rows)
        for doubt in filter(None, doubts):
            warnings.warn(OwlWarning(f"{path}: {doubt}"), stacklevel=3)
