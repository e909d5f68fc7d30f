"""Fixed-point arithmetic in which no intermediate leaves 32 bits.

Qn means a value times 2**n. Arguments and results stay below 2**30 in size, so that they are
small ints on a board and a call that is not inlined allocates nothing.
"""

from device.viper import const, inline, micropython

TICKS_MASK = const(0x3FFFFFFF)  # `time.ticks_us()` comes round after 2**30, or 17.9 minutes
COUNT_MASK = const(TICKS_MASK)  # counters come round likewise, so as to stay small ints
SECONDS_Q30_PER_US = const(((1 << 30) + 500_000) // 1_000_000)


@inline
@micropython.viper
def mul15(a: int, b: int) -> int:
    """a * b / 2**15, rounded. |b| < 2**16."""
    return (a >> 15) * b + (((a & 0x7FFF) * b + 0x4000) >> 15)


@inline
@micropython.viper
def mul30(a: int, b: int) -> int:
    """a * b / 2**30, within 2."""
    return (
        (a >> 15) * (b >> 15)
        + (((a >> 15) * (b & 0x7FFF) + 0x4000) >> 15)
        + (((a & 0x7FFF) * (b >> 15) + 0x8000) >> 15)
    )


@inline
@micropython.viper
def magnitude(a: int) -> int:
    """abs(a), which viper would compute on objects."""
    return (a ^ (a >> 31)) - (a >> 31)


@inline
@micropython.viper
def from_mm(length_mm: int) -> int:
    """Metres in Q16, for up to 16 km."""
    return (length_mm << 6) + int(mul15(length_mm, 50_332))


@inline
@micropython.viper
def elapsed_us(later_us: int, earlier_us: int) -> int:
    """The signed difference of two `time.ticks_us()` values, which wrap at 2**30."""
    return (((later_us - earlier_us) & TICKS_MASK) ^ 0x20000000) - 0x20000000


@micropython.viper
def isqrt(a: int) -> int:
    """The square root of a >= 0, rounded down."""
    if a < 2:
        return a
    root = 2
    rest = a
    if rest >> 16:
        rest >>= 16
        root <<= 8
    if rest >> 8:
        rest >>= 8
        root <<= 4
    if rest >> 4:
        rest >>= 4
        root <<= 2
    if rest >> 2:
        root <<= 1
    # Newton's steps fall towards the root from above.
    better = (root + a // root) >> 1
    while better < root:
        root = better
        better = (root + a // root) >> 1
    return root


@micropython.viper
def divide(a: int, b: int, bits: int) -> int:
    """a * 2**bits / b, rounded towards zero. b > 0, and the result must fit."""
    rest = int(magnitude(a))
    step = 1
    if b < 0x8000:
        step = 15
    elif b < 0x800000:
        step = 8
    elif b < 0x8000000:
        step = 4
    quotient = rest // b
    rest -= quotient * b
    while bits > 0:
        if step > bits:
            step = bits
        rest <<= step
        digit = rest // b
        rest -= digit * b
        quotient = (quotient << step) + digit
        bits -= step
    if a < 0:
        return 0 - quotient
    return quotient


@micropython.viper
def limit(value: int, size: int) -> int:
    """The value, held within `size` of 0."""
    if value > size:
        return size
    return value if value > 0 - size else 0 - size


@micropython.viper
def length(x: int, y: int, z: int) -> int:
    """The length of a vector, to 13 bits or better. Each part is below 2**29 in size."""
    size = ((x ^ (x >> 31)) | (y ^ (y >> 31)) | (z ^ (z >> 31))) >> 14
    shift = 0
    while size >> shift:
        shift += 1
    x >>= shift
    y >>= shift
    z >>= shift
    return int(isqrt(x * x + y * y + z * z)) << shift
