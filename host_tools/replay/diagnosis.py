"""Why a track's rows were invalid, and which anchors were misplaced, summed up in sentences."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from device.estimation import reasons
from device.roles.advice import advise
from host_tools.recordings.anchor_ids import Roster
from host_tools.replay.grid import ROW_US

_NOTABLE_SHARE = 0.1
_START_UP_ROWS = 2_000_000 // ROW_US  # a wait up to this long for the first fix is no fault
_STARTING = (reasons.SILENCE, reasons.FEW_ANCHORS, reasons.SEARCHING)
_LASTING_ROWS = 1_000_000 // ROW_US
_MOST_REASONS = 3


def misplacement(anchors: Sequence[int]) -> str:
    advice = advise(reasons.WRONG_SITE, anchors)
    return f"{advice.words} {advice.remedy}"


class Diagnosis:
    def __init__(self, roster: Roster | None = None) -> None:
        self._named = (roster or Roster()).named
        self._rows: Counter[int] = Counter()  # by reason
        self._start_up: Counter[int] = Counter()
        self._blamed: defaultdict[int, Counter[int]] = defaultdict(Counter)  # rows by reason and id

    def add(self, reason: int, blocked: Sequence[int], misplaced: Sequence[int]) -> None:
        """Count one row. The lists are of anchors' ids."""
        is_news = reason not in _STARTING and not (self._rows[reason] or self._rows[reasons.NONE])
        if is_news and self._rows.total() <= _START_UP_ROWS:
            self._start_up = self._rows.copy()
        self._rows[reason] += 1
        if blocked or misplaced:
            self._blamed[reasons.BLOCKED].update(map(self._named, blocked))
            self._blamed[reasons.WRONG_SITE].update(map(self._named, misplaced))

    def shares(self) -> dict[str, float]:
        """Of all rows, by the name of the reason for which they are invalid; the largest first."""
        total = self._rows.total()
        return {advise(code).name: rows / total for code, rows in self._rows.most_common() if code}

    def misplaced(self) -> list[int]:
        least_rows = min(_LASTING_ROWS, _NOTABLE_SHARE * self._rows.total())
        blamed = self._blamed[reasons.WRONG_SITE]
        return sorted(anchor for anchor, rows in blamed.items() if rows >= least_rows)

    def doubts(self, invalid_rows: int | None = None) -> list[str]:
        """One line for each main reason. Empty if the site is right and few rows are invalid.

        `invalid_rows` are those of the track as it was written, which smoothing may have mended.
        """
        total, invalid = self._rows.total(), self._rows - self._start_up
        del invalid[reasons.NONE]
        main = []
        mended = invalid_rows is not None and invalid_rows < _NOTABLE_SHARE * total
        if not mended and invalid.total() >= _NOTABLE_SHARE * total:
            least_rows = _NOTABLE_SHARE * invalid.total()
            main = [code for code, rows in invalid.most_common(_MOST_REASONS) if rows >= least_rows]
        lines = []
        for code in main:
            advice = advise(code, self._culprits(code))
            lines.append(
                f"{self._rows[code] / total:.0%} of the rows are invalid ({advice.name}). "
                f"{advice.words} {advice.remedy}"
            )
        if lines and not self._rows[reasons.NONE]:
            lines[0] = f"no fix is valid; {lines[0]}"
        if self.misplaced() and reasons.WRONG_SITE not in main:
            lines.append(f"not every anchor was used. {misplacement(self.misplaced())}")
        return lines

    def _culprits(self, code: int) -> list[int]:
        if code == reasons.WRONG_SITE:
            return self.misplaced()
        least_rows = _NOTABLE_SHARE * self._rows[code]
        return sorted(anchor for anchor, rows in self._blamed[code].items() if rows >= least_rows)
