"""The hardware watchdog, made safe to leave running at the REPL and during a deploy.

Once started it cannot be stopped, and it outlives a soft reset. So a timer feeds it whenever the
node is not meant to be running.
"""

import sys

import machine

_started: "list[Watchdog]" = []


class Watchdog:
    def __init__(self, timeout_ms: int) -> None:
        self._hardware = machine.WDT(timeout=timeout_ms)
        self._period_ms = timeout_ms // 8
        # The esp32 port has had software timers only in later releases.
        self._timer = machine.Timer(0 if sys.platform == "esp32" else -1)
        self.rest()

    def rest(self) -> None:
        """Let the timer do the feeding, until the next call of `feed`."""
        self._resting = True
        self._hardware.feed()
        self._timer.init(period=self._period_ms, callback=lambda _: self._hardware.feed())

    def feed(self) -> None:
        if self._resting:
            self._resting = False
            self._timer.deinit()
        self._hardware.feed()


def start_watchdog(timeout_ms: int) -> Watchdog:
    """The board's one watchdog. It starts at rest."""
    if not _started:
        _started.append(Watchdog(timeout_ms))
    return _started[0]
