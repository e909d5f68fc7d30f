"""Serves the sensors and outputs that are wired to a tag. A tag with none never loads this.

A sensor has `poll(now_us)`, true for a new `sample`; `errors`; and, if it is fast, `due_us`. One
without `due_us` is polled every millisecond.
An output has `poll(now_us, locator)`, which gives the microseconds to its next duty; and `skipped`.

A frame that waits in the radio keeps the next one out. So a part that is due waits a little for a
gap between frames that is as long as it has lately needed, such as the round's spare slot.
"""

from device.fixed import TICKS_MASK, elapsed_us
from device.roles.pace import (
    ARRIVED_US,
    KNOWN_SLOT,
    ROUND_SLOTS,
    SLOT_US,
    TURNAROUND_US,
    WIRES_HELD,
    is_in_use,
)
from device.viper import TYPE_CHECKING, const, inline, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

# A row for each part: when it was polled, and how long after that it is due.
_POLLED_US = const(0)  # [1] us, ticks; each poll of it
_WAIT_US = const(_POLLED_US + 1)  # [1] us, any; each poll of it
# How long it may then wait for a gap, and the time that it takes.
_PATIENCE_US = const(_WAIT_US + 1)  # [1] us, 0..12000; each poll of it
_COST_US = const(_PATIENCE_US + 1)  # [1] us, 0..4095; never
_ROW_WORDS = const(_COST_US + 1)  # [end]

# A sensor waits until just before its next sample is due. An output must keep a steadier beat.
_SENSOR_MARGIN_US = const(600)
_SENSOR_PATIENCE_US = const(12_000)
_OUTPUT_PATIENCE_US = const(2500)
_UNTOLD_US = const(1000)
_LONGEST_WAIT_US = const(1_000_000)
_LONGEST_COST_US = const(4095)


@micropython.viper
def _room_us(pace: ptr32, now_us: int) -> int:
    """How long the tag can be busy without losing a frame. Before an empty slot, any time."""
    slot_us = pace[int(SLOT_US)]
    since_us = (now_us - pace[int(ARRIVED_US)]) & int(TICKS_MASK)
    room_us = _LONGEST_COST_US
    if since_us < slot_us * pace[int(ROUND_SLOTS)]:
        slots = since_us // slot_us + 1
        if int(is_in_use(pace, pace[int(KNOWN_SLOT)] + slots, now_us)):
            room_us = (slots + 1) * slot_us - int(TURNAROUND_US) - since_us
    return room_us


@inline
@micropython.viper
def _patience_us(wait_us: int, late_us: int, before_us: int) -> int:
    """A sensor keeps its beat, so its period is its wait plus its lateness, unless it stalled."""
    patience_us = wait_us - _SENSOR_MARGIN_US
    if late_us < before_us + _SENSOR_MARGIN_US:
        patience_us += late_us
    if patience_us > _SENSOR_PATIENCE_US:
        patience_us = _SENSOR_PATIENCE_US
    return patience_us if patience_us > 0 else 0


@inline
@micropython.viper
def _note_cost(rows: ptr32, row: int, cost_us: int) -> int:
    """The longest of late, since the work on a sample varies."""
    known_us = rows[row + _COST_US] - (rows[row + _COST_US] >> 4)
    if cost_us > known_us:
        known_us = cost_us if cost_us < _LONGEST_COST_US else _LONGEST_COST_US
    rows[row + _COST_US] = known_us
    return 0


class Wires:
    """`parts` is what `parts.connect` gave."""

    def __init__(self, parts: tuple, pace: "Any", irq: "Any", ticks_us: "Any") -> None:
        locator, sensors, outputs = parts
        polls: list = []
        for row in sensors:
            polls.append((row[1].poll, row, isinstance(getattr(row[1], "due_us", None), int)))
        polls += [(output.poll, None, True) for _, output in outputs]
        rows = int32s(_ROW_WORDS * len(polls))
        self._hot = (rows, pace, tuple(polls), len(polls), locator, irq, ticks_us)

    @micropython.viper
    def serve(self, now_us: int, trace: object) -> int:
        """Poll the parts whose time has come. Gives the microseconds until another's has."""
        buffer, pace_buffer, polls, count, locator, irq, ticks_us = self._hot
        rows = ptr32(buffer)
        pace = ptr32(pace_buffer)
        pace[int(WIRES_HELD)] = 0
        soonest_us = _LONGEST_WAIT_US
        start_us = -1
        room_us = 0
        for index in range(int(count)):
            row = _ROW_WORDS * index
            wait_us = rows[row + _WAIT_US] - ((now_us - rows[row + _POLLED_US]) & int(TICKS_MASK))
            if wait_us <= 0:
                if start_us < 0:
                    start_us = int(ticks_us()) & int(TICKS_MASK)
                    room_us = int(_room_us(pace, start_us))
                late_us = 0 - wait_us
                wait_us += rows[row + _PATIENCE_US]
                if wait_us > 0 and (rows[row + _COST_US] > room_us or int(irq())):
                    pace[int(WIRES_HELD)] = 1
                else:
                    poll, sensing, tells_when = polls[index]
                    patience_us = _OUTPUT_PATIENCE_US
                    if not sensing:
                        wait_us = int(poll(now_us, locator))
                    else:
                        kind, sensor, take, one_word, _ = sensing
                        if poll(now_us):
                            sample = sensor.sample
                            if not trace or trace.sample(now_us, kind, sample):  # type: ignore[attr-defined]
                                take(now_us, sample[0] if one_word else sample)
                        wait_us = _UNTOLD_US
                        if tells_when:
                            wait_us = int(elapsed_us(int(sensor.due_us), now_us))
                        patience_us = int(_patience_us(wait_us, late_us, rows[row + _PATIENCE_US]))
                    rows[row + _POLLED_US] = now_us
                    rows[row + _WAIT_US] = wait_us
                    rows[row + _PATIENCE_US] = patience_us
                    cost_us = (int(ticks_us()) - start_us) & int(TICKS_MASK)
                    _note_cost(rows, row, cost_us)
                    start_us = (start_us + cost_us) & int(TICKS_MASK)
                    room_us = int(_room_us(pace, start_us))
            if wait_us < soonest_us:
                soonest_us = wait_us
        return soonest_us
