"""When a track has rows. Replay and simulation share the rule, so that their tracks are equal."""

ROW_US = 10_000
ANCHOR_ROW_US = 100_000
SILENCE_US = 20_000_000  # rows pause this far into a silence, so that a gap of hours adds few


class RowGrid:
    """Rows lie on multiples of 10 ms, from the first input to the last.

    A row holds the inputs up to and including its own time.
    """

    def __init__(self) -> None:
        self._next_us = 0
        self._last_input_us: int | None = None

    def before(self, input_us: int) -> range:
        """The times of the rows to read before the locator gets an input stamped `input_us`."""
        last_us = self._last_input_us
        if last_us is not None and input_us <= self._next_us:
            self._last_input_us = max(last_us, input_us)
            return range(0)
        rows = range(0)
        if last_us is not None:
            rows = range(self._next_us, min(input_us, last_us + SILENCE_US), ROW_US)
        self._next_us = input_us + -input_us % ROW_US
        self._last_input_us = input_us
        return rows

    def finish(self) -> range:
        """The last row, which is the first to hold the last input."""
        return range(0) if self._last_input_us is None else range(self._next_us, self._next_us + 1)

    @staticmethod
    def anchors_due(row_us: int) -> bool:
        return row_us % ANCHOR_ROW_US == 0
