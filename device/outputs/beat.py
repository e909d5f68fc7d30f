"""A steady beat for an output, with a time stamp that does not come round."""

from device.fixed import TICKS_MASK
from device.viper import TYPE_CHECKING, const, inline, int32s, micropython, ptr32

if TYPE_CHECKING:
    from device.viper import Ints

PERIOD_US = const(0)  # [1] us, 1..1000000; never
# When the last beat was due, or -1 before the first, and when it was served.
_DUE_US = const(PERIOD_US + 1)  # [1] us, -1..2^30; each beat
_SERVED_US = const(_DUE_US + 1)  # [1] us, ticks; each beat
# That second time again, as `ticks_us` would give it if it never came round.
SECONDS = const(_SERVED_US + 1)  # [1] s, count; never
MICROSECONDS = const(SECONDS + 1)  # [1] us, 0..999999; never
WORDS = const(MICROSECONDS + 1)  # [end]


def new_beat(rate_hz: int) -> "Ints":
    beat = int32s(WORDS)
    beat[PERIOD_US] = 1_000_000 // rate_hz
    beat[_DUE_US] = -1
    return beat


@inline
@micropython.viper
def until_due_us(beat: ptr32, now_us: int) -> int:
    """0 or less if a beat is due."""
    if beat[_DUE_US] < 0:
        return 0
    return beat[PERIOD_US] - ((now_us - beat[_DUE_US]) & int(TICKS_MASK))


@micropython.viper
def strike(beat: ptr32, now_us: int) -> int:
    """Take the beat that is due. Lateness is made up for, but not whole lost beats."""
    late_us = 0 - int(until_due_us(beat, now_us))
    if late_us >= beat[PERIOD_US]:
        late_us = 0
    beat[_DUE_US] = (now_us - late_us) & int(TICKS_MASK)
    total_us = beat[MICROSECONDS] + ((now_us - beat[_SERVED_US]) & int(TICKS_MASK))
    beat[_SERVED_US] = now_us
    while total_us >= 1_000_000:
        total_us -= 1_000_000
        beat[SECONDS] += 1
    beat[MICROSECONDS] = total_us
    return 0
