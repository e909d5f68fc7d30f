"""How a radio time of 40 bits is held in small ints. tuning.py has the length of a tick."""

from device.viper import const

# Two halves: `hi` is bits 20..39, in units of 16.4 us, and `lo` is bits 0..19.
HALF_BITS = const(20)
HALF_MASK = const((1 << HALF_BITS) - 1)
HALF_SIGN = const(1 << (HALF_BITS - 1))

# A tracker keeps `lo` in sixteenths of a tick.
HALF_BITS_Q4 = const(HALF_BITS + 4)
HALF_MASK_Q4 = const((1 << HALF_BITS_Q4) - 1)

# A coarse time is bits 10..39 in one int, in units of 16 ns. It wraps as `time.ticks_us()` does.
FINE_BITS = const(10)
FINE_MASK = const((1 << FINE_BITS) - 1)
