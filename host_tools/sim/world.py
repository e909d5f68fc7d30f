"""Boards, the air between them, and the true time, advanced from event to event.

A poll runs to its end in one piece, so a board may be ahead of the world by the length of one.
That is safe because a frame is announced well before it ends, and is judged only then.
"""

import math
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import count
from random import Random

from host_tools.sim.air import Air, Transmission, Wall
from host_tools.sim.antenna import Antenna, Path
from host_tools.sim.board import Board, Processor
from host_tools.sim.chip import Chip, Unit

_TYPICAL_UNIT = Unit()
_TAG_PROCESSOR = Processor()


class World:
    def __init__(
        self,
        seed: int = 1,
        *,
        timestamp_noise_ns: float = 0.11,
        level_bias: bool = True,
        angle_bias_m: float = 0.0,
        range_m: float = math.inf,
        walls: Sequence[Wall] = (),
    ) -> None:
        """`angle_bias_m` is the most that the two antennas of a link add to a range."""
        self.seed = seed
        self.now_s = 0.0
        self.air = Air(range_m, walls)
        self.boards: dict[str, Board] = {}
        self._timestamp_noise_s = timestamp_noise_ns * 1e-9
        self._level_bias = level_bias
        self._angle_bias_m = angle_bias_m
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()
        self._running = False

    def random(self, purpose: str) -> Random:
        """A stream of its own, so that adding a board or a fault leaves the others as they were."""
        return Random(f"{self.seed} {purpose}")

    def add_board(
        self,
        name: str,
        place: Sequence[float] | Path,
        unit: Unit = _TYPICAL_UNIT,
        processor: Processor = _TAG_PROCESSOR,
    ) -> Board:
        if name in self.boards:
            raise ValueError(f"there is already a board named {name!r}")
        random = self.random(f"board {name}")
        antenna = Antenna(name, place, self._angle_bias_m / 2, random.getrandbits(64))
        seed, noise_s = random.getrandbits(64), self._timestamp_noise_s
        chip = Chip(self.air, antenna, unit, seed, noise_s, self._level_bias, self.now_s)
        self.air.on_announce.append(chip.deliver)
        # `ticks_us` wraps within the first seconds, where it would otherwise take 18 minutes.
        start_us = (1 << 30) - random.randrange(500_000, 5_000_000)
        board = self.boards[name] = Board(self, chip, processor, random.uniform(-50, 50), start_us)
        return board

    def at(self, t: float, action: Callable[[], object]) -> None:
        heappush(self._events, (t, next(self._order), action))

    def every(self, period_s: float, action: Callable[[], object], start_s: float = 0.0) -> None:
        steps = count(1)

        def repeat() -> None:
            action()
            self.at(start_s + next(steps) * period_s, repeat)

        self.at(start_s, repeat)

    def listen(self, hear: Callable[[Transmission], object]) -> None:
        """Have `hear` called at the end of every frame that is sent whole."""

        def ended(frame: Transmission) -> None:
            if frame.cut_s >= frame.end_s:
                hear(frame)

        self.air.on_announce.append(lambda frame: self.at(frame.end_s, lambda: ended(frame)))

    def run(self, duration_s: float) -> None:
        self.run_until(self.now_s + duration_s)

    def run_until(self, end_s: float) -> None:
        if self._running:  # an event is using a board that has no program
            return
        events = self._events
        self._running = True
        try:
            while events and events[0][0] <= end_s:
                t, _, action = heappop(events)
                if t > self.now_s:
                    self.now_s = t
                action()
        finally:
            self._running = False
        self.now_s = max(self.now_s, end_s)
        for board in self.boards.values():
            if board.now_s < end_s:
                board.now_s = end_s
