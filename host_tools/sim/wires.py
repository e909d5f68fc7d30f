"""The SPI bus and pins between a host and its radio, shaped like those of `machine`."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from host_tools.sim import manual as m

if TYPE_CHECKING:
    from host_tools.sim.board import Board

_SLOW_HZ = 3_000_000
_FAST_HZ = 20_000_000
_BUS_HZ = 42_000_000  # the STM32F4 divides this by a power of two
_WRITE_TX_BUFFER = bytes((0x80 | m.TX_BUFFER,))
_NOISE = b"\xa5\x5a\xa5"  # on MISO during the header


def _header(mosi: bytes) -> tuple[int, int]:
    """The header's length, which may exceed what has been sent so far, and its offset."""
    if not mosi[0] & 0x40:
        return 1, 0
    if len(mosi) < 2:
        return 2, 0
    if mosi[1] < 0x80:
        return 2, mosi[1]
    return 3, mosi[1] & 0x7F | mosi[2] << 7 if len(mosi) > 2 else 0


@cache
def _mistake(first_byte: int, offset: int, length: int) -> str | None:
    file, writing = first_byte & 0x3F, first_byte & 0x80
    about = m.FILES.get(file)
    if about is None:
        return f"register file {file:#04x} is reserved"
    access = f"{length} bytes at {about.name}:{offset:#04x}"
    if offset + length > about.length:
        return f"{access} run past the register's end"
    if file == m.TX_BUFFER and not writing:
        return "TX_BUFFER is write-only"
    if writing or file == m.LDE:
        spans = about.writable if writing else m.LDE_READABLE
        if not any(start <= offset and offset + length <= start + size for start, size in spans):
            return f"{access} are read-only or reserved"
    return None


class Spi:
    def __init__(self, board: "Board") -> None:
        self._board, self._chip = board, board.chip
        self._mosi: bytes | None = None  # of this transaction; None while CS is high
        self._miso = b""
        self.tap: Callable[[bytes, bytes], None] | None = None  # gets each transaction's MOSI, MISO
        self.init(baudrate=1_000_000)

    def init(self, baudrate: int, polarity: int = 0, phase: int = 0) -> None:
        self._hz, self._mode = baudrate, 2 * polarity + phase
        # Limits apply to the rate asked for, which other boards would give exactly.
        real_hz = _BUS_HZ / 2
        while real_hz > baudrate:
            real_hz /= 2
        self._byte_s = 8 / real_hz

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self.exchange(bytes(data))

    def readinto(self, into: bytearray | memoryview, write: int = 0) -> None:
        into[:] = self.exchange(bytes((write,)) * len(into))

    def write_readinto(
        self, data: bytes | bytearray | memoryview, into: bytearray | memoryview
    ) -> None:
        if len(data) != len(into):
            raise ValueError("buffers must be the same length")
        into[:] = self.exchange(bytes(data))

    def exchange(self, data: bytes) -> bytes:
        """Clock `data` out, and return what came back."""
        board, chip = self._board, self._chip
        count = len(data)
        if self._mosi == b"" and data.startswith(_WRITE_TX_BUFFER):
            board.spend(board.send_s)
        t = board.spend(board.transfer_s + count * self._byte_s)
        if self._mosi is None or not count:
            if count:
                chip.complain("SPI bytes were sent while CS was high")
            return bytes(count)
        before = len(self._mosi)
        self._mosi = mosi = self._mosi + data
        if self._mode or self._hz > _FAST_HZ or t < chip.fast_spi_from_s:
            self._check_timing(t)
        header, offset = _header(mosi)
        length = len(mosi) - header
        if length <= 0 or mosi[0] & 0x80:
            miso = b"\xa5" * count
        elif t < chip.ready_s:
            miso = bytes(count)
        elif mistake := _mistake(mosi[0], offset, length):
            chip.complain(mistake)
            miso = bytes(count)
        else:
            file = mosi[0] & 0x3F
            if file == m.RX_BUFFER:
                board.frame_in_hand = True
            # A register is latched as its first byte goes out.
            whole = chip.read(t - count * self._byte_s, file)
            miso = (_NOISE[:header] + whole[offset : offset + length])[before:]
        if board.wiring_fault:
            miso = self._spoil(miso, board.wiring_fault)
        if self.tap:
            self._miso += miso
        return miso

    def select(self) -> None:
        if self._mosi is None:
            self._mosi = self._miso = b""

    def deselect(self, t: float) -> None:
        mosi, self._mosi = self._mosi, None
        if not mosi:
            return
        if self.tap:
            self.tap(mosi, self._miso)
        chip = self._chip
        header, offset = _header(mosi)
        if len(mosi) <= header:
            chip.complain("CS rose between the header and its data")
        elif mosi[0] & 0x80 and t >= chip.ready_s and self._board.wiring_fault != "absent":
            if mistake := _mistake(mosi[0], offset, len(mosi) - header):
                chip.complain(mistake)
                return
            chip.write(t, mosi[0] & 0x3F, offset, mosi[header:])
            if self._board.frame_in_hand and chip.state == m.RX:
                self._board.work_on_frame()

    def _check_timing(self, t: float) -> None:
        chip = self._chip
        if self._mode:
            chip.complain(f"SPI mode {self._mode} is not mode 0")
        elif self._hz > _FAST_HZ:
            chip.complain("the SPI clock is above 20 MHz")
        elif t < chip.ready_s:
            chip.complain("SPI was used while the chip was in reset")
        elif self._hz > _SLOW_HZ:
            chip.complain("the SPI clock is above 3 MHz while the chip runs on its crystal")

    def _spoil(self, miso: bytes, fault: str) -> bytes:
        if fault == "absent":  # MISO floats, and follows whichever way the host pulls it
            return bytes((0xFF * self._board.miso_pulled_up,)) * len(miso)
        if fault in ("miso-high", "miso-low"):
            return bytes((0xFF * (fault == "miso-high"),)) * len(miso)
        if fault == "slow-spi-only" and self._hz > _SLOW_HZ:  # each bit arrives one clock late
            return (int.from_bytes(miso, "big") >> 1).to_bytes(len(miso), "big")
        return miso


class Pin:
    IN, OUT, OPEN_DRAIN = 0, 1, 2
    PULL_UP, PULL_DOWN = 1, 2

    def __init__(self, board: "Board") -> None:
        self._board = board
        self._mode = Pin.IN
        self._pull: int | None = None
        self._level = 1

    def init(self, mode: int, pull: int | None = None, *, value: int | None = None) -> None:
        self._mode, self._pull = mode, pull
        self(self._level if value is None else value)

    def __call__(self, level: int | None = None) -> int | None:
        raise NotImplementedError


class ChipSelect(Pin):
    def __call__(self, level: int | None = None) -> int | None:
        board = self._board
        t = board.spend(board.call_s)
        if level is None:
            return self._level
        self._level = level
        if level:
            board.spi.deselect(t)
        else:
            board.spi.select()
        return None


class Interrupt(Pin):
    glitches = 0  # so many readings are high with no event behind them

    def __call__(self, level: int | None = None) -> int | None:
        board = self._board
        high = self.is_high(board.spend(board.call_s))
        if level is not None:
            return None
        self.glitches = max(0, self.glitches - 1)
        return int(high)

    def is_high(self, t: float) -> bool:
        if self._board.wiring_fault in ("absent", "no-irq"):
            return self._pull == Pin.PULL_UP
        return self._board.chip.irq(t) or self.glitches > 0


class Reset(Pin):
    _holding = False

    def __call__(self, level: int | None = None) -> int | None:
        board, chip = self._board, self._board.chip
        t = board.spend(board.call_s)
        if level is None:
            if board.wiring_fault == "absent":
                return int(self._pull == Pin.PULL_UP and not self._holding)
            return int(t >= chip.ready_s)
        self._level = level
        if level and self._mode == Pin.OUT:
            chip.complain("RSTn was driven high")
        holding = not level and self._mode != Pin.IN
        if holding and not self._holding:
            chip.hold_in_reset(t)
        elif self._holding and not holding:
            chip.release_reset(t)
        self._holding = holding
        return None
