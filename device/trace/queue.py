"""The kernels of the trace writer: records go into a ring, framed and checksummed.

`ring` is a list of byte buffers: a scratch one, then the pages. It is not one piece, because a
heap in use may have no gap for that, and because a full page can be written without a copy.
"""

from device.viper import const, micropython, ptr8, ptr32

ESCAPE = const(0x10)
# One bit for each byte that a REPL, mpremote or flow control acts on: 04 0A 0D 10 11 13 18 1A.
_ESCAPED_BYTES = const(0x050B2410)
SEQUENCE_MASK = const(0xFFFFF)
PAGE_BITS = const(6)  # 64 bytes: one USB packet, and half a UART's FIFO
_IN_PAGE = const(63)
SCRATCH_BYTES = const(192)  # for a record's kind and up to 36 words

# Slots of `w`. The first three start every record, and a snapshot's records have the fourth too.
_SEQUENCE = const(0)
LAPS = const(1)  # wraps of the 30-bit microsecond counter
NOW_US = const(2)
PLACE = const(3)
# What `append` takes from its arguments.
LEADING = const(4)  # how many of the slots above
FIRST_WORD = const(5)
END_WORD = const(6)
FIRST_BYTE = const(7)
END_BYTE = const(8)
SIZE = const(9)  # of the ring, in bytes
USED = const(10)
_HEAD = const(11)  # where the next byte enters
_CRC = const(12)
# Slots 16 to 31 are the writer's own.
_CRC_TABLE = const(32)
WORDS = const(288)


@micropython.viper
def prepare(w: ptr32, size: int) -> int:
    """Start an empty ring, with the table of the CRC-16/CCITT."""
    w[SIZE] = size
    byte = 0
    while byte < 256:
        mixed = byte ^ (byte >> 4)
        w[_CRC_TABLE + byte] = ((mixed << 12) ^ (mixed << 5) ^ mixed) & 0xFFFF
        byte += 1
    return size


@micropython.viper
def _pack(out: ptr8, at: int, words: ptr32, first: int, end: int) -> int:
    """Append words[first:end] as signed LEB128. Gives the new length."""
    while first < end:
        value = words[first]
        while value >= 64 or value < -64:
            out[at] = (value & 0x7F) | 0x80
            value >>= 7
            at += 1
        out[at] = value & 0x7F
        at += 1
        first += 1
    return at


@micropython.viper
def put(w: ptr32, ring: object, data: ptr8, first: int, end: int, escaped: int) -> int:
    """Queue data[first:end], escaping the bytes in the set `escaped`, and carry on the CRC."""
    crc = w[_CRC]
    number = w[_HEAD] >> PAGE_BITS
    at = w[_HEAD] & _IN_PAGE
    w[USED] += end - first
    second = 0  # of an escaped pair
    while True:
        page = ptr8(ring[1 + number])  # type: ignore[index]
        if second:
            page[at] = second
            at += 1
            second = 0
        stop = first + _IN_PAGE + 1 - at
        if stop > end:
            stop = end
        while first < stop:
            byte = data[first]
            first += 1
            crc = w[_CRC_TABLE + ((crc >> 8) ^ byte)] ^ ((crc & 0xFF) << 8)
            if byte < 30 and (escaped >> byte) & 1:
                second = byte | 0x40
                byte = ESCAPE
                w[USED] += 1
                stop = first
            page[at] = byte
            at += 1
        if at > _IN_PAGE:
            at = 0
            number = (number + 1) % (w[SIZE] >> PAGE_BITS)
        if first >= end and not second:
            break
    w[_CRC] = crc
    w[_HEAD] = (number << PAGE_BITS) + at
    return crc


@micropython.viper
def append(w: ptr32, ring: object, kind: int, words: ptr32, data: ptr8) -> int:
    """Queue one record. Gives its length, or 0 if there is no room."""
    scratch = ptr8(ring[0])  # type: ignore[index]
    scratch[0] = kind
    scratch[1] = w[LEADING] + w[END_WORD] - w[FIRST_WORD]
    packed = int(_pack(scratch, 2, w, 0, w[LEADING]))
    packed = int(_pack(scratch, packed, words, w[FIRST_WORD], w[END_WORD]))
    before = w[USED]
    length = w[END_BYTE] - w[FIRST_BYTE]
    if before + ((packed + length) << 1) + 5 > w[SIZE]:
        return 0
    w[_CRC] = 0xFFFF
    crc = int(put(w, ring, scratch, 0, packed, _ESCAPED_BYTES))
    if length:
        crc = int(put(w, ring, data, w[FIRST_BYTE], w[END_BYTE], _ESCAPED_BYTES))
    scratch[0] = crc >> 8
    scratch[1] = crc & 0xFF
    scratch[2] = 0x0A
    put(w, ring, scratch, 0, 2, _ESCAPED_BYTES)
    put(w, ring, scratch, 2, 3, 0)
    w[_SEQUENCE] = (w[_SEQUENCE] + 1) & SEQUENCE_MASK
    return w[USED] - before


@micropython.viper
def oldest(w: ptr32, ring: object, most: int, hurry: int) -> int:
    """Where the next bytes to write are: a page's index in `ring`, or 0 if none are due.

    Part of a page is copied to the scratch buffer, and -1 - n then stands for its first 2**n
    bytes. A page that is still being filled is due only in a `hurry`.
    """
    tail = (w[_HEAD] - w[USED] + w[SIZE]) % w[SIZE]
    index = 1 + (tail >> PAGE_BITS)
    tail &= _IN_PAGE
    count = _IN_PAGE + 1 - tail
    if count > w[USED]:
        count = w[USED] if hurry else 0
    if count > most or count == 0:
        return 0
    if count > _IN_PAGE:
        return index
    power = 0
    while 2 << power <= count:
        power += 1
    page = ptr8(ring[index])  # type: ignore[index]
    scratch = ptr8(ring[0])  # type: ignore[index]
    at = 0
    while at < 1 << power:
        scratch[at] = page[tail + at]
        at += 1
    return -1 - power
