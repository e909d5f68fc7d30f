"""The DW1000's operations: start, listen, receive, send.

Every SPI transaction is built in advance, so that polling and sending allocate nothing, and
runs in native code, where Ctrl-C cannot leave CS low. No call can hang on a dead chip.
"""

from device.dw1000.flags import (
    CRC_BYTES,
    INTERRUPTS,
    KNOWN_LENGTH,
    LDEDONE,
    NOTE_BYTES,
    RXDFR,
    RXFCG,
    SEND_WAITS,
    TXFRS,
)
from device.dw1000.levels import RX_LENGTH, RX_STAMP_HI, RX_WORDS, SFD_COUNT, assess
from device.dw1000.settings import RadioSettings
from device.unloading import unload
from device.viper import TYPE_CHECKING, const, inline, int32s, micropython, ptr8, ptr32

if TYPE_CHECKING:
    from array import array
    from typing import Any, Callable

# What `poll` returns.
NOTHING = const(0)
RECEIVED = const(1)
SENT = const(2)
RX_ERROR = const(3)

# The chip allows 3 MHz until its PLL runs, then 20 MHz. The stm32 and rp2 ports round a rate
# down, but esp32 rounds to the nearest divisor of 80 MHz, so both defaults are such divisors.
_SLOW_SPI_HZ = const(2_000_000)
_FAST_SPI_HZ = const(16_000_000)

_READ_RX_BUFFER = const(0x11)

# Up to this length the SFD is taken to be in RXPACC unasked, which saves a transaction a frame.
_SHORT_PREAMBLE = const(256)

# Where each value lies in the replies that `poll` collects: after the one before, and a header.
_RXPACC_NOSAT = const(2)
_STATUS = const(_RXPACC_NOSAT + 2 + 1)
_FINFO = const(_STATUS + 4 + 1)
_RX_STAMP = const(_FINFO + 4 + 1)  # RX_TIME
_FP_AMPL1 = const(_RX_STAMP + 7)
_RX_FQUAL = const(_FP_AMPL1 + 2 + 1)
_FP_AMPL2 = const(_RX_FQUAL + 2)
_FP_AMPL3 = const(_RX_FQUAL + 4)
_CIR_PWR = const(_RX_FQUAL + 6)

# Of `hi` and of `lo`.
_HALF_BITS = const(20)
_HALF_MASK = const((1 << _HALF_BITS) - 1)


class RadioError(Exception):
    """The radio does not answer as a DW1000. The message gives the likely cause."""


@inline
@micropython.viper
def _put_time(reply: ptr8, at: int, less_ticks: int, out: ptr32, slot: int) -> int:
    middle = reply[at + 2]
    lo = (reply[at] | reply[at + 1] << 8 | (middle & 0xF) << 16) - less_ticks
    out[slot] = (
        (middle >> 4 | reply[at + 3] << 4 | reply[at + 4] << 12) + (lo >> _HALF_BITS)
    ) & _HALF_MASK
    out[slot + 1] = lo & _HALF_MASK
    return 0


@micropython.viper
def _measure(
    replies: ptr8, length: int, curves: ptr32, rx: ptr32, fetched: ptr8, frame: ptr8
) -> int:
    a = replies[_FP_AMPL1] >> 2 | replies[_FP_AMPL1 + 1] << 6
    b = replies[_FP_AMPL2] >> 2 | replies[_FP_AMPL2 + 1] << 6
    c = replies[_FP_AMPL3] >> 2 | replies[_FP_AMPL3 + 1] << 6
    power = replies[_CIR_PWR] | replies[_CIR_PWR + 1] << 8
    symbols = replies[_FINFO + 2] >> 4 | replies[_FINFO + 3] << 4
    # The count includes the SFD unless it saturated before that came (section 7.2.18).
    if (replies[_RXPACC_NOSAT] | replies[_RXPACC_NOSAT + 1] << 8) <= symbols:
        symbols -= curves[int(SFD_COUNT)]
    rx[int(RX_LENGTH)] = length
    bias_ticks = int(assess(curves, symbols, power, a * a + b * b + c * c, rx))
    _put_time(replies, _RX_STAMP, bias_ticks, rx, int(RX_STAMP_HI))
    while length:
        frame[length - 1] = fetched[length] & 0xFF
        length -= 1
    return 0


class DW1000:
    """One radio, on a machine.SPI and three machine.Pin; `irq` must already be an input.

    A radio time has 40 bits and is passed as two ints: `hi` is bits 20..39, `lo` bits 0..19.
    After RECEIVED, `frame` holds the data and `rx` holds [length without the CRC, timestamp hi,
    timestamp lo, level in dBm Q8, first path's level in dBm Q8], until the next RECEIVED.
    """

    Settings = RadioSettings
    Error = RadioError
    settings: RadioSettings

    def __init__(
        self,
        spi: "Any",
        cs: "Any",
        irq: "Any",
        rst: "Any",
        time: "Any",
        spi_hz: int = _FAST_SPI_HZ,
    ) -> None:
        from device.dw1000 import transactions

        if not _SLOW_SPI_HZ <= spi_hz <= 20_000_000:
            raise ValueError("spi_hz must be 2000000 to 20000000, not %r" % spi_hz)
        self.irq = irq
        self.frame = bytearray(128)
        self.rx = int32s(RX_WORDS)
        self._spi = spi
        self._cs = cs
        self._rst = rst
        self._time = time
        self._spi_hz = spi_hz
        self._write = spi.write
        self._send: tuple = ()
        self._start = transactions.for_start()
        self._idle, self._listen, self._after_send = transactions.for_stops()
        self._mask, self._system_time, self._tx_stamp = transactions.for_asking()
        replies, event_reads, stamp_reads = transactions.for_replies()
        fetching = transactions.for_frame(self._write, self.frame)
        measuring = [None, False, self.rx, self.frame]  # `begin` fills in the first two
        self._notes = bytearray(NOTE_BYTES)
        # One attribute, since `poll` pays more for each than for unpacking a group.
        self._receive = (
            replies,
            measuring,
            cs,
            spi.write_readinto,
            event_reads,
            fetching,
            stamp_reads,
            self._notes,
        )
        unload("dw1000.transactions", "dw1000.tuning", "checks")
        cs.init(cs.OUT, value=1)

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
        """Reset the chip, set it up and leave it idle. Takes about 10 ms, and may be repeated."""
        identity, resetting, calibrating, starting = self._start
        time = self._time
        self._pulse_reset()
        reply = self._ask(identity)
        if reply[4] != 0xDE or reply[3] != 0xCA or reply[2] != 0x01:
            from device.dw1000.diagnostics import explain_identity

            raise RadioError(explain_identity(reply[1:]))

        # A soft reset as well, as in Decawave's driver: it also serves if RSTn is not wired.
        reset, release = resetting
        self._run(reset)
        time.sleep_us(100)
        self._run(release)
        time.sleep_us(100)

        # The factory's calibration, read on the crystal clock (sections 2.5.5.11 and 6.3.3).
        fetch_ldo, load_ldo, fetch_trim, otp = calibrating
        self._run(fetch_ldo)
        if self._ask(otp)[2]:
            self._run(load_ldo)
        self._run(fetch_trim)
        trim = settings.crystal_trim
        if trim is None:
            trim = self._ask(otp)[2] & 0x1F or 0x10
        load_lde, run, finish = starting
        load_lde[0][2] = 0x60 | trim  # FS_XTALT

        # The microcode that finds the first path; without it nothing is received (2.5.5.10).
        self._run(load_lde)
        time.sleep_us(500)
        self._run(run)
        time.sleep_us(100)

        self._run(settings.writes)
        self._run(finish)
        self.idle()
        self._notes[KNOWN_LENGTH] = 0
        self.settings = settings
        replies = self._receive[0]
        measuring = self._receive[1]
        measuring[0] = settings.curves
        measuring[1] = settings.preamble_symbols > _SHORT_PREAMBLE
        replies[_RXPACC_NOSAT] = replies[_RXPACC_NOSAT + 1] = 0
        # Read before writing at speed: a garbled write could land anywhere.
        worked_slowly = self.healthy()
        self._spi.init(baudrate=self._spi_hz, polarity=0, phase=0)
        if not (worked_slowly and self.healthy()):
            from device.dw1000.diagnostics import explain_lost_writes

            raise RadioError(explain_lost_writes(worked_slowly))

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
        mask, expected = self._mask
        reply = self._ask(mask)
        reply[0] = 0  # what came back during the header means nothing
        return reply == expected

    def idle(self) -> None:
        """Stop receiving or sending, and forget any event that `poll` has not yet reported."""
        self._notes[SEND_WAITS] = 0
        self._run(self._idle)

    def listen(self) -> None:
        """As `idle`, then start receiving. This is also how to give up on an overdue send."""
        self._notes[SEND_WAITS] = 0
        self._run(self._listen)

    @micropython.viper
    def poll(self) -> int:
        """Serve the chip: NOTHING, RECEIVED, SENT or RX_ERROR. After an event it is listening."""
        if int(self.irq()) == 0:
            return NOTHING
        buffer, measuring, cs, exchange, event_reads, fetching, stamp_reads, noted = self._receive
        ask_status, status_reply, ask_info, info_reply = event_reads
        replies = ptr8(buffer)
        cs(0)
        exchange(ask_status, status_reply)
        cs(1)
        status = replies[_STATUS] | replies[_STATUS + 1] << 8 | replies[_STATUS + 2] << 16
        status |= (replies[_STATUS + 3] & 0x3F) << 24
        if status & int(INTERRUPTS) == 0:
            return NOTHING
        notes = ptr8(noted)
        send_waits = notes[int(SEND_WAITS)]
        notes[int(SEND_WAITS)] = 0
        if status & int(TXFRS):
            # If a frame has come in since, IRQ stays high and the next call takes it.
            self._run(self._after_send)
            return SENT
        length = -1
        good = int(RXDFR) | int(RXFCG) | int(LDEDONE)
        if status & (good | int(INTERRUPTS)) == good:
            cs(0)
            exchange(ask_info, info_reply)
            cs(1)
            length = (replies[_FINFO] & 0x7F) - int(CRC_BYTES)
        if length < 0:
            self._run(self._listen)
            return RX_ERROR
        write, fetched, frame_views, acknowledge, enable = fetching
        ask_time, time_reply, ask_quality, quality_reply, ask_count, count_reply = stamp_reads
        curves, long_preamble, rx, frame = measuring
        # One transfer, at the price of a copy. The chip ignores what follows a read's header.
        ptr8(fetched)[0] = _READ_RX_BUFFER
        view = frame_views[length >> 4]
        cs(0)
        exchange(view, view)
        cs(1)
        cs(0)
        exchange(ask_time, time_reply)
        cs(1)
        cs(0)
        exchange(ask_quality, quality_reply)
        cs(1)
        if long_preamble:
            cs(0)
            exchange(ask_count, count_reply)
            cs(1)
        cs(0)
        write(acknowledge)
        cs(1)
        if not send_waits:
            cs(0)
            write(enable)
            cs(1)
        _measure(buffer, length, curves, rx, fetched, frame)
        return RECEIVED

    @property
    def send(self) -> "Callable[[bytes | bytearray, int], object]":
        """`send(buffer, length)`: see `Sender`. The first use of any way to send allocates."""
        return self._senders()[0]

    @property
    def send_at(self) -> "Callable[[bytes | bytearray, int, int, int], bool]":
        """`send_at(buffer, length, hi, lo)`: see `Sender`."""
        return self._senders()[1]

    @property
    def answer_at(self) -> "Callable[[bytes | bytearray, int, int, int], bool]":
        """`answer_at(buffer, length, hi, lo)`: see `Sender`."""
        return self._senders()[2]

    def _senders(self) -> tuple:
        if not self._send:
            from device.dw1000.sending import Sender  # a radio that only listens spares the heap

            sender = Sender(self._run, self._ask, self._listen, self._notes)
            self._send = (sender.send, sender.send_at, sender.answer_at)
        return self._send

    def read_time(self, out: "array[int]") -> None:
        """Put the radio's clock into out[0] (hi) and out[1] (lo)."""
        _put_time(self._ask(self._system_time), 1, 0, out, 0)

    def read_send_time(self, out: "array[int]") -> None:
        """Put the timestamp of the last frame sent into out[0] (hi) and out[1] (lo)."""
        _put_time(self._ask(self._tx_stamp), 1, 0, out, 0)

    def dump(self) -> None:
        """Print the chip's registers by name."""
        from device.dw1000.diagnostics import dump

        dump(self)
