"""The DW1000's operations: start, listen, receive, send.

Every SPI transaction is built in advance, so that nothing allocates after the constructor, and
runs in native code, where Ctrl-C cannot leave CS low. No call waits for the chip to do something.
"""

from device.dw1000 import registers as reg
from device.dw1000.levels import assess
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from array import array
    from typing import Any

    from device.dw1000.settings import RadioSettings

# What `poll` returns.
NOTHING = const(0)
RECEIVED = const(1)
SENT = const(2)
RX_ERROR = const(3)

# The chip allows 3 MHz until its PLL runs, then 20 MHz. The stm32 and rp2 ports round a rate
# down, but esp32 rounds to the nearest divisor of 80 MHz, so both defaults are such divisors.
_SLOW_SPI_HZ = const(2_000_000)
_FAST_SPI_HZ = const(16_000_000)

_MAX_LENGTH = const(125)
_CRC_BYTES = const(2)

# SYS_CTRL
_TXSTRT = const(0x02)
_TXDLYS = const(0x04)
_TRXOFF = const(0x40)
_WAIT4RESP = const(0x80)
_RXENAB = const(0x100)

# SYS_STATUS and SYS_MASK
_TXFRS = const(0x80)
_LDEDONE = const(0x400)
_RXFCG = const(0x4000)
_TX_EVENTS = const(0xF8)
_RX_PROGRESS = const(0x6F00)
_RX_FAILURES = const(0x04279000)  # RXPHE, RXFCE, RXRFSL, RXRFTO, LDEERR, RXPTO, RXSFDTO
_INTERRUPTS = const(_TXFRS | _RXFCG | _RX_FAILURES)
_HPDWARN = const(0x08)  # in byte 3
_TXPUTE = const(0x04)  # in byte 4

# Byte 0 of PMSC_CTRL0
_CLOCKS_AUTOMATIC = const(0x00)
_SYSTEM_ON_CRYSTAL = const(0x01)
_TX_CLOCK_ON = const(0x20)

# Where each register lies in the replies that `poll` collects. A header byte precedes each.
_STATUS = const(1)
_FINFO = const(6)
_RX_STAMP = const(11)
_FP_AMPL1 = const(18)
_FP_AMPL2 = const(23)
_FP_AMPL3 = const(25)
_CIR_PWR = const(27)


class RadioError(Exception):
    """The radio does not answer as a DW1000. The message gives the likely cause."""


def _set(register: int, byte: int, value: int) -> bytes:
    return reg.write(reg.part(register, byte, 1), value)


def _query(register: int) -> "tuple[bytes, bytearray]":
    request = reg.read(register)
    return request, bytearray(len(request))


def _prefixes(buffer: bytearray) -> "list[memoryview]":
    """Views 16 bytes apart in length, since slicing when the length is known would allocate."""
    return [memoryview(buffer)[:end] for end in range(16, 129, 16)]


@micropython.viper
def _copy_frame(source: ptr8, length: int, transaction: ptr8) -> int:
    while length:
        transaction[length] = source[length - 1] & 0xFF
        length -= 1
    return 0


@micropython.viper
def _measure(replies: ptr8, curves: ptr32, rx: ptr32) -> int:
    """Fill in the corrected timestamp and the levels."""
    a = (replies[_FP_AMPL1] >> 2) | replies[_FP_AMPL1 + 1] << 6
    b = (replies[_FP_AMPL2] >> 2) | replies[_FP_AMPL2 + 1] << 6
    c = (replies[_FP_AMPL3] >> 2) | replies[_FP_AMPL3 + 1] << 6
    symbols = (replies[_FINFO + 2] >> 4) | replies[_FINFO + 3] << 4
    power = replies[_CIR_PWR] | replies[_CIR_PWR + 1] << 8
    middle = replies[_RX_STAMP + 2]
    hi = (middle >> 4) | replies[_RX_STAMP + 3] << 4 | replies[_RX_STAMP + 4] << 12
    lo = replies[_RX_STAMP] | replies[_RX_STAMP + 1] << 8 | (middle & 0xF) << 16
    lo -= int(assess(curves, symbols, power, a * a + b * b + c * c, rx))
    rx[1] = (hi + (lo >> 20)) & 0xFFFFF
    rx[2] = lo & 0xFFFFF
    return 0


class DW1000:
    """One radio, on a machine.SPI and three machine.Pin; `irq` must already be an input.

    A radio time has 40 bits and is passed as two ints: `hi` is bits 20..39, `lo` bits 0..19.
    After RECEIVED, `frame` holds the data and `rx` holds [length without the CRC, timestamp hi,
    timestamp lo, level in dBm Q8, first path's level in dBm Q8], until the next RECEIVED.
    """

    settings: "RadioSettings"

    def __init__(
        self,
        spi: "Any",
        cs: "Any",
        irq: "Any",
        rst: "Any",
        time: "Any",
        spi_hz: int = _FAST_SPI_HZ,
    ) -> None:
        if not _SLOW_SPI_HZ <= spi_hz <= 20_000_000:
            raise ValueError("radio: spi_hz must be 2000000..20000000, not %r" % spi_hz)
        self.irq = irq
        self.frame = bytearray(128)
        self.rx = int32s(5)
        self._spi = spi
        self._cs = cs
        self._rst = rst
        self._time = time
        self._spi_hz = spi_hz
        self._write = spi.write
        self._curves = self.rx  # until `begin`
        cs.init(cs.OUT, value=1)
        self._prepare_start()
        self._prepare_receive()
        self._prepare_send()

    def _prepare_start(self) -> None:
        crystal = _set(reg.PMSC_CTRL0, 0, _SYSTEM_ON_CRYSTAL)
        otp_read = (_set(reg.OTP_CTRL, 0, 0x03), _set(reg.OTP_CTRL, 0, 0x00))
        self._trim = bytearray(reg.write(reg.FS_XTALT, 0))
        self._start = (
            _query(reg.DEV_ID),
            (crystal, _set(reg.PMSC_CTRL0, 3, 0x00)),
            (_set(reg.PMSC_CTRL0, 3, 0xF0),),
            (crystal, _set(reg.EC_CTRL, 0, 0x04), reg.write(reg.OTP_ADDR, 0x004)) + otp_read,
            (_set(reg.OTP_SF, 0, 0x02),),
            (reg.write(reg.OTP_ADDR, 0x01E),) + otp_read,
            _query(reg.OTP_RDAT),
            (self._trim, _set(reg.PMSC_CTRL0, 1, 0x03), reg.write(reg.OTP_CTRL, 0x8000)),
            (_set(reg.PMSC_CTRL0, 0, _CLOCKS_AUTOMATIC), _set(reg.PMSC_CTRL0, 1, 0x02)),
            # A send that is started and stopped at once emits nothing, and loads the SFD.
            (_set(reg.SYS_CTRL, 0, _TXSTRT | _TRXOFF), reg.write(reg.SYS_MASK, _INTERRUPTS)),
        )
        self._mask = _query(reg.SYS_MASK)

    def _prepare_receive(self) -> None:
        status = reg.part(reg.SYS_STATUS, 0, 4)
        enable = reg.write(reg.part(reg.SYS_CTRL, 0, 2), _RXENAB)
        automatic = _set(reg.PMSC_CTRL0, 0, _CLOCKS_AUTOMATIC)
        # After a failed or broken-off frame the next timestamp is wrong unless the receiver is
        # reset (section 4.1.6). Any stop may break one off, so every stop resets it.
        self._stop = (
            _set(reg.SYS_CTRL, 0, _TRXOFF),
            reg.write(status, _TX_EVENTS | _RX_PROGRESS | _RX_FAILURES),
            _set(reg.PMSC_CTRL0, 3, 0xE0),
            _set(reg.PMSC_CTRL0, 3, 0xF0),
        )
        self._idle = self._stop + (automatic,)
        self._listen = self._idle + (enable,)
        self._after_send = (_set(status, 0, _TX_EVENTS), automatic)
        replies = bytearray(_CIR_PWR + 2)
        view = memoryview(replies)
        self._receive = (
            self._cs, self._write, self._spi.write_readinto, self._spi.readinto, replies,
            reg.read(status), view[:5],
            reg.read(reg.RX_FINFO), view[5:10],
            reg.read(reg.RX_TIME), view[10:20],
            reg.read(reg.RX_FQUAL), view[20:],
            reg.header(reg.RX_BUFFER), _prefixes(self.frame),
            _set(status, 1, _RX_PROGRESS >> 8), enable, self.rx,
        )  # fmt: skip

    def _prepare_send(self) -> None:
        self._outgoing = bytearray(reg.write(reg.TX_BUFFER, 0))
        self._outgoing_views = _prefixes(self._outgoing)
        self._length = bytearray(_set(reg.TX_FCTRL, 0, 0))
        self._send_time = bytearray(reg.write(reg.DX_TIME, 0))
        # Slot 0 takes the frame. WAIT4RESP has the chip listen as soon as it has sent.
        self._send_now: list = [None, self._length, _set(reg.SYS_CTRL, 0, _TXSTRT | _WAIT4RESP)]
        self._send_later: list = [
            None,
            self._length,
            self._send_time,
            # Erratum TX-1: without this clock, a send that is barely in time vanishes unflagged.
            _set(reg.PMSC_CTRL0, 0, _TX_CLOCK_ON),
            _set(reg.SYS_CTRL, 0, _TXSTRT | _TXDLYS | _WAIT4RESP),
        ]
        self._lateness = _query(reg.part(reg.SYS_STATUS, 3, 2))
        self._system_time = _query(reg.SYS_TIME)
        self._tx_stamp = _query(reg.TX_STAMP)

    @micropython.viper
    def _run(self, transactions: object):  # type: ignore[no-untyped-def]
        cs = self._cs
        write = self._write
        for transaction in transactions:  # type: ignore[attr-defined]
            cs(0)
            write(transaction)
            cs(1)

    @micropython.viper
    def _ask(self, query: object):  # type: ignore[no-untyped-def]
        request, reply = query  # type: ignore[misc]
        cs = self._cs
        cs(0)
        self._spi.write_readinto(request, reply)  # type: ignore[has-type]
        cs(1)
        return reply  # type: ignore[has-type]

    def begin(self, settings: "RadioSettings") -> None:
        """Reset the chip, set it up and leave it idle. Takes about 9 ms, and may be repeated."""
        identity, reset, release, fetch_ldo, load_ldo, fetch_trim, otp, load_lde, run, finish = (
            self._start
        )
        time = self._time
        self._pulse_reset()
        reply = self._ask(identity)
        if reply[4] != 0xDE or reply[3] != 0xCA or reply[2] != 0x01:
            from device.dw1000.diagnostics import explain_identity

            raise RadioError(explain_identity(reply[1:]))

        # A soft reset as well, as in Decawave's driver: it also serves if RSTn is not wired.
        self._run(reset)
        time.sleep_us(100)
        self._run(release)
        time.sleep_us(100)

        # The factory's calibration, read on the crystal clock (sections 2.5.5.11 and 6.3.3).
        self._run(fetch_ldo)
        if self._ask(otp)[2]:
            self._run(load_ldo)
        self._run(fetch_trim)
        trim = settings.crystal_trim
        if trim is None:
            trim = self._ask(otp)[2] & 0x1F or 0x10
        self._trim[2] = 0x60 | trim

        # The microcode that finds the first path; without it nothing is received (2.5.5.10).
        self._run(load_lde)
        time.sleep_us(500)
        self._run(run)
        time.sleep_us(100)

        self._run(settings.writes)
        self._run(finish)
        self._run(self._idle)
        self.settings = settings
        self._curves = settings.curves
        # Read before writing at speed: a garbled write could land anywhere.
        worked_slowly = self.healthy()
        self._spi.init(baudrate=self._spi_hz, polarity=0, phase=0)
        if not worked_slowly:
            raise RadioError("the DW1000 does not keep what is written: check MOSI and its supply")
        if not self.healthy():
            raise RadioError("the DW1000 fails on fast SPI: shorten the wires or lower spi_hz")

    def _pulse_reset(self) -> None:
        rst = self._rst
        self._cs(1)
        self._spi.init(baudrate=_SLOW_SPI_HZ, polarity=0, phase=0)
        # RSTn must never be driven high. The chip holds it low until it is ready.
        rst.init(rst.OPEN_DRAIN, value=0)
        self._time.sleep_ms(2)
        rst.init(rst.IN, pull=None)
        self._time.sleep_ms(5)
        for _ in range(10):
            if rst():
                break
            self._time.sleep_ms(1)

    def healthy(self) -> bool:
        """False if the chip has stopped answering or has been reset; then call `begin` again."""
        mask = self._ask(self._mask)
        return mask[4] < 0x40 and (
            mask[1] | mask[2] << 8 | mask[3] << 16 | mask[4] << 24 == _INTERRUPTS
        )

    def idle(self) -> None:
        """Stop receiving or sending, and forget any event that `poll` has not yet reported."""
        self._run(self._idle)

    def listen(self) -> None:
        """As `idle`, then start receiving. This is also how to give up on an overdue send."""
        self._run(self._listen)

    @micropython.viper
    def poll(self) -> int:
        """Serve the chip: NOTHING, RECEIVED, SENT or RX_ERROR. After an event it is listening."""
        if int(self.irq()) == 0:
            return NOTHING
        (
            cs, write, exchange, read, buffer,
            ask_status, status_reply, ask_info, info_reply,
            ask_time, time_reply, ask_quality, quality_reply,
            ask_frame, frame_views, acknowledge, enable, rx,
        ) = self._receive  # fmt: skip
        replies = ptr8(buffer)
        cs(0)
        exchange(ask_status, status_reply)
        cs(1)
        status = _INTERRUPTS | _LDEDONE
        status &= replies[_STATUS] | replies[_STATUS + 1] << 8 | replies[_STATUS + 2] << 16 | (
            replies[_STATUS + 3] & 0x3F
        ) << 24  # fmt: skip
        if status & _INTERRUPTS == 0:
            return NOTHING
        if status & _TXFRS:
            # If a frame has come in since, IRQ stays high and the next call takes it.
            self._run(self._after_send)
            return SENT
        length = -1
        if status == _RXFCG | _LDEDONE:
            cs(0)
            exchange(ask_info, info_reply)
            cs(1)
            length = (replies[_FINFO] & 0x7F) - _CRC_BYTES
        if length < 0:
            self._run(self._listen)
            return RX_ERROR
        cs(0)
        write(ask_frame)
        read(frame_views[length >> 4])
        cs(1)
        cs(0)
        exchange(ask_time, time_reply)
        cs(1)
        cs(0)
        exchange(ask_quality, quality_reply)
        cs(1)
        cs(0)
        write(acknowledge)
        cs(1)
        cs(0)
        write(enable)
        cs(1)
        ptr32(rx)[0] = length
        _measure(buffer, self._curves, rx)
        return RECEIVED

    def send(self, buffer: "bytes | bytearray", length: int) -> None:
        """Send the first `length` bytes now. `poll` reports SENT when they have left."""
        self._transmit(buffer, length, self._send_now)

    def send_at(self, buffer: "bytes | bytearray", length: int, hi: int, lo: int) -> bool:
        """Send at a radio time under 8.6 s ahead, and hear nothing until then.

        The frame's timestamp will be that time with its low 9 bits cleared, plus the TX antenna
        delay. Its preamble starts `settings.preamble_us` earlier. If it is too late for that, the
        result is False and the radio is listening. A send that was late by microseconds may go
        unflagged and never report SENT: call `listen` when it is overdue.
        """
        time = self._send_time
        time[2] = lo >> 8 & 0xFE
        time[3] = (lo >> 16 & 0xF | hi << 4) & 0xFF
        time[4] = hi >> 4 & 0xFF
        time[5] = hi >> 12 & 0xFF
        self._transmit(buffer, length, self._send_later)
        status = self._ask(self._lateness)
        if status[2] & _HPDWARN or status[3] & _TXPUTE:
            # Left alone, the chip would send when its counter next comes round, 17 s later.
            self._run(self._listen)
            return False
        return True

    def _transmit(self, buffer: "bytes | bytearray", length: int, transactions: list) -> None:
        if not 0 <= length <= _MAX_LENGTH or length > len(buffer):
            raise ValueError("a frame holds 0 to 125 bytes, and no more than its buffer")
        _copy_frame(buffer, length, self._outgoing)
        self._length[1] = length + _CRC_BYTES
        transactions[0] = self._outgoing_views[length >> 4]
        self._run(self._stop)  # the chip ignores a send while it is receiving
        self._run(transactions)

    def read_time(self, out: "array[int]") -> None:
        """Put the radio's clock into out[0] (hi) and out[1] (lo)."""
        self._read_stamp(self._system_time, out)

    def read_send_time(self, out: "array[int]") -> None:
        """Put the timestamp of the last frame sent into out[0] (hi) and out[1] (lo)."""
        self._read_stamp(self._tx_stamp, out)

    def _read_stamp(self, query: tuple, out: "array[int]") -> None:
        reply = self._ask(query)
        out[0] = reply[3] >> 4 | reply[4] << 4 | reply[5] << 12
        out[1] = reply[1] | reply[2] << 8 | (reply[3] & 0xF) << 16

    def dump(self) -> None:
        """Print the chip's registers by name."""
        from device.dw1000.diagnostics import dump

        dump(self)
