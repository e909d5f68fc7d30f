"""A microcontroller with a radio. Everything that it does takes virtual time.

A board that has been given a program by `start` is polled by the world. Any other is driven from
outside: each call on its SPI, pins or time moves the whole world on.
"""

import math
from collections.abc import Callable
from itertools import cycle
from typing import TYPE_CHECKING, Any

from host_tools.sim.chip import Chip
from host_tools.sim.processor import ANCHOR_PROCESSOR, Processor
from host_tools.sim.wires import ChipSelect, Interrupt, Reset, Spi

if TYPE_CHECKING:
    from host_tools.sim.world import World

__all__ = ["ANCHOR_PROCESSOR", "TICKS_MASK", "Board", "Processor", "Time"]

TICKS_MASK = (1 << 30) - 1


class Time:
    """MicroPython's `time`, on the processor's own crystal."""

    def __init__(self, board: "Board", ppm: float, start_us: int) -> None:
        self._board = board
        self.us_per_s = 1e6 + ppm
        self._start_us = start_us

    def us_at(self, t: float) -> int:
        """What `ticks_us` reads at a true time, before wrapping."""
        return self._start_us + int(t * self.us_per_s)

    def true_s(self, unwrapped_us: int) -> float:
        return (unwrapped_us - self._start_us) / self.us_per_s

    def ticks_us(self) -> int:
        board = self._board
        return self._start_us + int(board.spend(board.call_s) * self.us_per_s) & TICKS_MASK

    def ticks_ms(self) -> int:
        return self.us_at(self._board.spend(self._board.call_s)) // 1000 & TICKS_MASK

    def sleep_us(self, duration_us: int) -> None:
        self._board.spend(self._board.call_s + max(0, duration_us) / self.us_per_s)

    def sleep_ms(self, duration_ms: int) -> None:
        self.sleep_us(1000 * duration_ms)


class Board:
    def __init__(
        self, world: "World", chip: Chip, processor: Processor, ppm: float, start_us: int
    ) -> None:
        self.world, self.chip, self.antenna = world, chip, chip.antenna
        self.name = chip.antenna.name
        self.now_s = world.now_s
        self.call_s = processor.call / processor.instructions_per_s
        self._poll_s = processor.poll / processor.instructions_per_s
        frame_s = processor.frame / processor.instructions_per_s
        self._frames_s = cycle([frame_s * factor for factor in processor.spread])
        self.send_s = processor.send / processor.instructions_per_s
        transfer_us = processor.spi_transfer_us
        self.transfer_s = self.call_s if transfer_us is None else transfer_us / 1e6
        self.sensor_s = processor.sensor / processor.instructions_per_s
        self.time = Time(self, ppm, start_us)
        self.spi = Spi(self)
        self.cs, self.irq, self.rst = ChipSelect(self), Interrupt(self), Reset(self)
        self.wiring_fault: str | None = None  # see faults.miswire
        self.miso_pulled_up = False
        self.frame_in_hand = False

        self.node: Any = None  # what the program built; None while the board is off
        self.program: Callable[[Board], Any] | None = None
        self._timer_s = self._wake_s = math.inf
        chip.on_due = self._wake_at

    @property
    def wires(self) -> tuple[Spi, ChipSelect, Interrupt, Reset, Time]:
        """The arguments of the driver's constructor."""
        return self.spi, self.cs, self.irq, self.rst, self.time

    def spend(self, duration_s: float) -> float:
        """Let time pass on this board, and return the true time."""
        self.now_s = now_s = self.now_s + duration_s
        if self.program is None:
            self.world.run_until(now_s)
        return now_s

    def work_on_frame(self) -> None:
        self.frame_in_hand = False
        self.spend(next(self._frames_s))

    def start(self, program: Callable[["Board"], Any], at_s: float = 0.0) -> None:
        """At each boot, `program(board)` builds a node, whose `poll()` is then called when due."""
        self.program = program
        self.power_off()
        self.world.at(at_s, self.power_on)

    def power_off(self) -> None:
        self.node, self._timer_s = None, math.inf
        self.chip.hold_in_reset(self.world.now_s)

    def power_on(self) -> None:
        self.now_s = max(self.now_s, self.world.now_s)
        self.chip.power_on(self.now_s)
        if self.program:
            self.node = self.program(self)
            self._timer_s = self.now_s
            self._wake_at(self.now_s)

    def stall(self, duration_s: float) -> None:
        """Keep the interpreter from running, as a garbage collection does."""
        self.now_s = max(self.now_s, self.world.now_s) + duration_s

    def nudge(self) -> None:
        """Look at the IRQ line now, after a change that the chip did not foresee."""
        self._wake_at(self.world.now_s)

    def _wake_at(self, t: float) -> None:
        if t < self._wake_s:
            self._wake_s = t
            self.world.at(t, self._wake)

    def _wake(self) -> None:
        t, chip = self.world.now_s, self.chip
        if t < self._wake_s:  # an earlier wake took this one's place
            return
        self._wake_s = -math.inf
        if self.node is None:
            chip.advance(t)
            next_s = chip.due_s
        elif t < self.now_s:
            next_s = self.now_s
        else:
            chip.advance(t)
            if t >= self._timer_s or self.irq.is_high(t):
                self.now_s = t + self._poll_s
                wait_us = self.node.poll()
                if self.frame_in_hand:
                    self.work_on_frame()
                self._timer_s = self.now_s + wait_us / self.time.us_per_s
                t = self.now_s
            next_s = t if self.irq.is_high(t) else max(t, min(self._timer_s, chip.due_s))
        self._wake_s = math.inf
        self._wake_at(next_s)
