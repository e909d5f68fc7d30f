"""One tag's past, from a recording or a track, kept so that any moment can be looked up."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from device.estimation.fix import VALID
from device.roles import anchor_row
from host_tools.errors import OwlError
from host_tools.live.messages import Anchor, Fix
from host_tools.recordings.events import Progress
from host_tools.recordings.formats import format_of, open_recording
from host_tools.recordings.layout import Point
from host_tools.recordings.track import anchor_log_path, read_anchor_log, read_track
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback
from host_tools.view.scene import NO_REASON_KEPT, is_trail_step


class Blame(NamedTuple):
    """Ids of anchors."""

    blocked: tuple[int, ...] = ()
    misplaced: tuple[int, ...] = ()


class Series:
    """Rows of numbers in the order of their times, packed, since an hour has 360,000."""

    def __init__(self, width: int) -> None:
        self.times = array("d")
        self._values = array("f")
        self._width = width

    def add(self, t: float, values: Sequence[float]) -> None:
        self.times.append(t)
        self._values.extend(values)

    def count_until(self, t: float) -> int:
        return bisect_right(self.times, t)

    def row(self, index: int) -> list[float]:
        return self._values[index * self._width : (index + 1) * self._width].tolist()


class History:
    """Its times count from its first fix."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.places: dict[int, Point] = {}
        self.invalid_spans: list[list[float]] = []
        self._start_s = 0.0
        self._fixes = Series(10)  # position, velocity, sigma, reason
        self._trail = Series(4)  # position, and whether a line leads to it
        self._anchors: dict[int, Series] = {}  # position, residual
        self._blames = [(0.0, Blame())]  # each with the time from which it holds
        self._last_reports: dict[int, Sequence[float]] = {}
        self._last_reason: int | None = None

    @property
    def duration_s(self) -> float:
        return self._fixes.times[-1]

    def add_fix(self, t: float, state: Sequence[float], reason: int) -> None:
        if self._last_reason is None:
            self._start_s = t
        t -= self._start_s
        was_valid = self._last_reason == 0
        if reason:
            if not self._last_reason:
                self.invalid_spans.append([t, t])
            self.invalid_spans[-1][1] = t
        elif not was_valid or is_trail_step(self._trail.times[-1], t):
            self._trail.add(t, (*state[:3], was_valid))
        self._fixes.add(t, (*state, reason))
        self._last_reason = reason

    def blame(self, blame: Blame) -> None:
        """For the fix that was added last."""
        if blame != self._blames[-1][1]:
            self._blames.append((self.duration_s, blame))

    def add_anchor(self, t: float, anchor: Anchor, report: Sequence[float]) -> None:
        """A `report` that equals the last one means that the anchor has not been used since."""
        if self._last_reports.get(anchor.id) != report:
            self._last_reports[anchor.id] = report
            place = self.places[anchor.id] = (anchor.x, anchor.y, anchor.z)
            row = (*place, anchor.residual_m)
            self._anchors.setdefault(anchor.id, Series(len(row))).add(t - self._start_s, row)

    def fix_at(self, t: float) -> Fix:
        index = self._fixes.count_until(t) - 1
        *state, reason = self._fixes.row(index)
        return Fix._make([self.name, self._fixes.times[index], *state, not reason, int(reason)])

    def anchors_at(self, t: float) -> list[Anchor]:
        _, blame = self._blames[bisect_right(self._blames, t, key=lambda each: each[0]) - 1]
        anchors = []
        for id_, series in self._anchors.items():
            if count := series.count_until(t):
                x, y, z, residual_m = series.row(count - 1)
                age_s = t - series.times[count - 1]
                flags = id_ in blame.blocked, id_ in blame.misplaced
                anchors.append(Anchor(id_, x, y, z, 0, 0, residual_m, age_s, *flags))
        return anchors

    def trail(self, since_s: float, until_s: float, most: int = 1000) -> list[list[float]]:
        """Thinned to `most` points, of which no two are joined across a break."""
        trail, points = self._trail, []
        first, end = trail.count_until(since_s), trail.count_until(until_s)
        stride, joined = max(1, -((first - end) // most)), True
        for index in range(first, end):
            *place, follows = trail.row(index)
            joined = joined and bool(follows)
            if (index - first) % stride == 0:
                points.append([trail.times[index], *(round(m, 3) for m in place), int(joined)])
                joined = True
        return points


def read_history(name: str, path: Path, options: Options, progress: Progress) -> History:
    """A recording is replayed, and anything else is read as a track."""
    history = History(name)
    if format_of(path):
        _replay(history, path, options, progress)
    else:
        _read_track(history, path, progress, options.site.anchors if options.site else ())
    return history


def _replay(history: History, path: Path, options: Options, progress: Progress) -> None:
    latest: tuple[float, list[float], int] = (0, [], 0)  # a row comes just before its reason

    def on_row(t_us: int, fix: Sequence[int]) -> None:
        nonlocal latest
        latest = t_us / 1e6, [value / 2**16 for value in fix[:VALID]], fix[VALID]

    def on_reason(reason: int, blocked: Sequence[int], misplaced: Sequence[int]) -> None:
        t, state, valid = latest
        history.add_fix(t, state, 0 if valid else reason or NO_REASON_KEPT)
        history.blame(Blame(tuple(blocked), tuple(misplaced)))

    def on_anchor(t_us: int, row: Sequence[int]) -> None:
        x, y, z, residual_m = (mm / 1000 for mm in row[anchor_row.POSITION_MM : anchor_row.BIAS_MM])
        anchor = Anchor(row[anchor_row.ID], x, y, z, residual_m=residual_m)
        history.add_anchor(t_us / 1e6, anchor, row)

    Playback(open_recording(path), options).run(on_row, on_anchor, progress, on_reason)


def _read_track(history: History, path: Path, progress: Progress, known: Iterable[int]) -> None:
    rows = 0
    try:
        for row in read_track(path, progress):
            state = [value or 0.0 for value in row[1:-1]]
            history.add_fix(row.t, state, 0 if row.valid else NO_REASON_KEPT)
            rows += 1
    except OwlError as error:
        if rows or not path.is_file():
            raise
        raise OwlError(f"{error} (it is not a recording, so it was read as a track)") from None
    if anchor_log_path(path).is_file():
        for each in read_anchor_log(anchor_log_path(path), known):
            anchor = Anchor(each.id, each.x, each.y, each.z, residual_m=each.residual)
            history.add_anchor(each.t, anchor, each[1:])
