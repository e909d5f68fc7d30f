"""Puts messages into the link's ring. It only copies words; the host does all the rest."""

from device.link.layout import (
    END,
    FRAME,
    GROUP_WORDS,
    HEAD,
    HEAD_WORDS,
    MARK,
    NOW_US,
    PART,
    SIZE,
    TAIL,
)
from device.viper import micropython, ptr8, ptr32


@micropython.viper
def put(w: ptr32, ring: ptr32, kind: int, words: ptr32, count: int, data: ptr8) -> int:
    """Queue a message. Gives its length in words, or 0 if there is no room."""
    length = count + int(HEAD_WORDS) + 1
    if kind <= int(FRAME):
        length += (words[0] + 3) >> 2
    at = w[int(HEAD)]
    if w[int(END)]:
        if at + length >= w[int(TAIL)]:
            return 0
    elif at + length > w[int(SIZE)]:
        if length >= w[int(TAIL)]:
            return 0
        w[int(END)] = at
        at = 0
    last = at + length - 1
    w[int(HEAD)] = last + 1
    check = int(MARK) | kind << 8 | (length - int(HEAD_WORDS) - 1) << 16
    ring[at] = check
    ring[at + 1] = w[int(NOW_US)]
    check ^= w[int(NOW_US)]
    at += int(HEAD_WORDS)
    index = 0
    while index < count:
        word = words[index]
        ring[at] = word
        check ^= word
        index += 1
        at += 1
    index = 0
    while at < last:
        word = data[index] | data[index + 1] << 8 | data[index + 2] << 16
        word |= ((data[index + 3] ^ 128) - 128) << 24
        ring[at] = word
        check ^= word
        index += 4
        at += 1
    ring[at] = check
    return length


@micropython.viper
def put_part(w: ptr32, ring: ptr32, index: int, words: ptr32, start: int, stop: int) -> int:
    """Queue words[start:stop] without their zeros. The caller has seen to the room."""
    head = w[int(HEAD)]
    at = head + int(HEAD_WORDS)
    ring[at] = index
    check = index ^ w[int(NOW_US)]
    index = start
    while index < stop:
        at += 1
        mask_at = at
        mask = 0
        first = index
        end = index + int(GROUP_WORDS)
        if end > stop:
            end = stop
        while index < end:
            if words[index]:
                at += 1
                ring[at] = words[index]
                check ^= words[index]
                mask |= 1 << (index - first)
            index += 1
        ring[mask_at] = mask
        check ^= mask
    ring[head] = int(MARK) | int(PART) << 8 | (at + 1 - head - int(HEAD_WORDS)) << 16
    ring[head + 1] = w[int(NOW_US)]
    ring[at + 1] = check ^ ring[head]
    w[int(HEAD)] = at + 2
    return 0
