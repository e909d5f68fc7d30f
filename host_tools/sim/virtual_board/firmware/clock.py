"""The simulator's time, and the timers that run on it."""

from . import link, messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# asyncio stamps a task that is ready with the host's own clock, which must lie in our past.
_MILLISECONDS_AHEAD = 1 << 40
_LONGEST_SLEEP_US = 20_000  # so that timers and Ctrl-C are served

_timers: "list[Timer]" = []


def ticks_us() -> int:
    now_us = link.ask(messages.NOW)
    for timer in _timers:
        timer.serve(now_us)
    return now_us


def ticks_ms() -> int:
    return ticks_us() // 1000 + _MILLISECONDS_AHEAD


def sleep_us(duration_us: int) -> None:
    while duration_us > _LONGEST_SLEEP_US:
        link.ask(messages.SLEEP, _LONGEST_SLEEP_US)
        ticks_us()
        duration_us -= _LONGEST_SLEEP_US
    link.ask(messages.SLEEP, max(0, duration_us))


def sleep_ms(duration_ms: int) -> None:
    sleep_us(1000 * duration_ms)


def sleep(duration_s: float) -> None:
    sleep_us(int(1e6 * duration_s))


class Timer:
    """machine.Timer. Callbacks run when the program next asks the time, or sleeps."""

    ONE_SHOT = 0
    PERIODIC = 1

    def __init__(self, _id: int = -1, **settings: "Any") -> None:
        if settings:
            self.init(**settings)

    def init(
        self, *, mode: int = PERIODIC, period: int = 0, freq: float = 0, callback: "Any" = None
    ) -> None:
        self.deinit()
        self._period_us = int(1e6 / freq) if freq else 1000 * period
        self._due_us = ticks_us() + self._period_us
        self._mode = mode
        self._callback = callback
        _timers.append(self)

    def deinit(self) -> None:
        if self in _timers:
            _timers.remove(self)

    def serve(self, now_us: int) -> None:
        if now_us >= self._due_us:
            self._due_us = now_us + self._period_us
            if self._mode == Timer.ONE_SHOT:
                self.deinit()
            if self._callback:
                self._callback(self)
