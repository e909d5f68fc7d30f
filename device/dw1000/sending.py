"""Immediate and delayed sending, behind `DW1000.send`, `send_at` and `answer_at`."""

from device.dw1000.flags import (
    CRC_BYTES,
    HPDWARN_IN_BYTE_3,
    INTERRUPTS,
    KNOWN_LENGTH,
    LDEDONE,
    RX_PROGRESS,
    RXDFR,
    RXFCG,
    SEND_WAITS,
    TXPUTE_IN_BYTE_4,
)
from device.unloading import unload
from device.viper import TYPE_CHECKING, const, micropython, ptr8

if TYPE_CHECKING:
    from typing import Any

_MAX_LENGTH = const(125)
_UNFIT_LENGTH = "a frame holds 0 to 125 bytes, and no more than its buffer"

# Where `_stage` puts the length and the time, and where a send's transactions take the frame.
_LENGTH = const(1 + 128 + 1)  # after the write of TX_BUFFER, and a header
_DX_TIME = const(_LENGTH + 1 + 1)
_FRAME_SLOT = const(4)


@micropython.viper
def _stage(frame: ptr8, length: int, hi: int, lo: int, staged: ptr8) -> int:
    staged[_LENGTH] = (length + int(CRC_BYTES)) & 0xFF
    staged[_DX_TIME + 1] = (lo >> 8) & 0xFE
    staged[_DX_TIME + 2] = ((lo >> 16) & 0xF | hi << 4) & 0xFF
    staged[_DX_TIME + 3] = (hi >> 4) & 0xFF
    staged[_DX_TIME + 4] = (hi >> 12) & 0xFF
    while length:
        staged[length] = frame[length - 1] & 0xFF
        length -= 1
    return 0


class Sender:
    def __init__(self, run: "Any", ask: "Any", listen: tuple, notes: bytearray) -> None:
        from device.dw1000.transactions import for_answering, for_sending

        staged, views, self._now, later, lateness = for_sending()
        self._answering = for_answering(later) + (staged, views, notes, run, ask, lateness, listen)
        unload("dw1000.transactions")
        self._loading = (staged, views, run, notes)
        self._delayed = (self._transmit, later, ask, lateness, run, listen)

    def send(self, buffer: "bytes | bytearray", length: int) -> None:
        """Send the first `length` bytes now. `poll` reports SENT when they have left."""
        self._transmit(buffer, length, 0, 0, self._now)

    @micropython.viper
    def send_at(self, buffer: object, length: int, hi: int, lo: int) -> bool:
        """Send at a radio time under 8.6 s ahead, and hear nothing until then.

        The frame's timestamp will be that time with its low 9 bits cleared, plus the TX antenna
        delay. Its preamble starts `settings.preamble_us` earlier. If it is too late for that, the
        result is False and the radio is listening. A send that was late by microseconds may go
        unflagged and never report SENT: call `listen` when it is overdue.
        """
        transmit, later, ask, lateness, run, listen = self._delayed
        transmit(buffer, length, hi, lo, later)
        status = ptr8(ask(lateness))
        if status[2] & int(HPDWARN_IN_BYTE_3) or status[3] & int(TXPUTE_IN_BYTE_4):
            # Left alone, the chip would send when its counter next comes round, 17 s later.
            run(listen)
            return False
        return True

    @micropython.viper
    def answer_at(self, buffer: object, length: int, hi: int, lo: int) -> bool:
        """As `send_at` in fewer transfers, and a frame that has come in stays in the chip.

        A `poll` before the send has left gives that frame. It is lost if the send is too late.
        """
        if length < 0 or length > _MAX_LENGTH or length > int(len(buffer)):  # type: ignore[arg-type]
            raise ValueError(_UNFIT_LENGTH)
        stop, events, clear, set_length, send, staged, views, noted, run, ask, lateness, listen = (
            self._answering
        )
        _stage(buffer, length, hi, lo, staged)
        run(stop)
        reply = ptr8(ask(events))
        status = reply[1] | reply[2] << 8 | reply[3] << 16 | (reply[4] & 0x3F) << 24
        good = int(RXDFR) | int(RXFCG) | int(LDEDONE)
        notes = ptr8(noted)
        notes[int(SEND_WAITS)] = 0
        if status & (good | int(INTERRUPTS)) == good:
            notes[int(SEND_WAITS)] = 1
        elif status & (int(INTERRUPTS) | int(RX_PROGRESS)):
            run(clear)  # only a failed or broken-off frame calls for a receiver reset (4.1.6)
        if notes[int(KNOWN_LENGTH)] != length + int(CRC_BYTES):
            notes[int(KNOWN_LENGTH)] = (length + int(CRC_BYTES)) & 0xFF
            run(set_length)
        send[0] = views[length >> 4]
        run(send)
        reply = ptr8(ask(lateness))
        if reply[2] & int(HPDWARN_IN_BYTE_3) or reply[3] & int(TXPUTE_IN_BYTE_4):
            notes[int(SEND_WAITS)] = 0
            run(listen)
            return False
        return True

    @micropython.viper
    def _transmit(self, buffer: object, length: int, hi: int, lo: int, send: object):  # type: ignore[no-untyped-def]
        if length < 0 or length > _MAX_LENGTH or length > int(len(buffer)):  # type: ignore[arg-type]
            raise ValueError(_UNFIT_LENGTH)
        staged, views, run, noted = self._loading
        notes = ptr8(noted)
        notes[int(SEND_WAITS)] = 0
        notes[int(KNOWN_LENGTH)] = 0
        _stage(buffer, length, hi, lo, staged)
        send[_FRAME_SLOT] = views[length >> 4]  # type: ignore[index]
        run(send)
