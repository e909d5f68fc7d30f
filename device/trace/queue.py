"""The kernels of the trace writer: records go into a ring, framed and checksummed.

`ring` is a list of byte buffers: a scratch one, then the pages. It is not one piece, because a
heap in use may have no gap for that, and because a full page can be written without a copy.
"""

from device.trace.layout import (
    CRC,
    CRC_TABLE,
    END_BYTE,
    END_WORD,
    FIRST_BYTE,
    FIRST_WORD,
    HEAD,
    LEADING,
    SEQUENCE,
    SIZE,
    USED,
)
from device.viper import const, micropython, ptr8, ptr32

ESCAPE = const(0x10)
# One bit for each byte that a REPL, mpremote or flow control acts on: 04 0A 0D 10 11 13 18 1A.
_ESCAPED_BYTES = const(0x050B2410)
SEQUENCE_MASK = const(0xFFFFF)
PAGE_BITS = const(6)  # 64 bytes: one USB packet, and half a UART's FIFO
_IN_PAGE = const(63)
SCRATCH_BYTES = const(192)  # for a record's kind and up to 36 words


@micropython.viper
def prepare(w: ptr32, size: int) -> int:
    """Start an empty ring, with the table of the int(CRC)-16/CCITT."""
    w[int(SIZE)] = size
    byte = 0
    while byte < 256:
        mixed = byte ^ (byte >> 4)
        w[int(CRC_TABLE) + byte] = ((mixed << 12) ^ (mixed << 5) ^ mixed) & 0xFFFF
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
    """Queue data[first:end], escaping the bytes in the set `escaped`, and carry on the int(CRC)."""
    crc = w[int(CRC)]
    number = w[int(HEAD)] >> PAGE_BITS
    at = w[int(HEAD)] & _IN_PAGE
    w[int(USED)] += end - first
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
            crc = w[int(CRC_TABLE) + ((crc >> 8) ^ byte)] ^ ((crc & 0xFF) << 8)
            if byte < 30 and (escaped >> byte) & 1:
                second = byte | 0x40
                byte = ESCAPE
                w[int(USED)] += 1
                stop = first
            page[at] = byte
            at += 1
        if at > _IN_PAGE:
            at = 0
            number = (number + 1) % (w[int(SIZE)] >> PAGE_BITS)
        if first >= end and not second:
            break
    w[int(CRC)] = crc
    w[int(HEAD)] = (number << PAGE_BITS) + at
    return crc


@micropython.viper
def append(w: ptr32, ring: object, kind: int, words: ptr32, data: ptr8) -> int:
    """Queue one record. Gives its length, or 0 if there is no room."""
    scratch = ptr8(ring[0])  # type: ignore[index]
    scratch[0] = kind
    scratch[1] = w[int(LEADING)] + w[int(END_WORD)] - w[int(FIRST_WORD)]
    packed = int(_pack(scratch, 2, w, 0, w[int(LEADING)]))
    packed = int(_pack(scratch, packed, words, w[int(FIRST_WORD)], w[int(END_WORD)]))
    before = w[int(USED)]
    length = w[int(END_BYTE)] - w[int(FIRST_BYTE)]
    if before + ((packed + length) << 1) + 5 > w[int(SIZE)]:
        return 0
    w[int(CRC)] = 0xFFFF
    crc = int(put(w, ring, scratch, 0, packed, _ESCAPED_BYTES))
    if length:
        crc = int(put(w, ring, data, w[int(FIRST_BYTE)], w[int(END_BYTE)], _ESCAPED_BYTES))
    scratch[0] = crc >> 8
    scratch[1] = crc & 0xFF
    scratch[2] = 0x0A
    put(w, ring, scratch, 0, 2, _ESCAPED_BYTES)
    put(w, ring, scratch, 2, 3, 0)
    w[int(SEQUENCE)] = (w[int(SEQUENCE)] + 1) & SEQUENCE_MASK
    return w[int(USED)] - before


@micropython.viper
def oldest(w: ptr32, ring: object, most: int, hurry: int) -> int:
    """Where the next bytes to write are: a page's index in `ring`, or 0 if none are due.

    Part of a page is copied to the scratch buffer, and -1 - n then stands for its first 2**n
    bytes. A page that is still being filled is due only in a `hurry`.
    """
    tail = (w[int(HEAD)] - w[int(USED)] + w[int(SIZE)]) % w[int(SIZE)]
    index = 1 + (tail >> PAGE_BITS)
    tail &= _IN_PAGE
    count = _IN_PAGE + 1 - tail
    if count > w[int(USED)]:
        count = w[int(USED)] if hurry else 0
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
