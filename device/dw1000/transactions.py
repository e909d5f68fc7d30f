"""The SPI transactions that the driver replays. Needed only while a driver is constructed."""

from device.dw1000 import flags
from device.dw1000 import registers as reg
from device.viper import const

# SYS_CTRL
_TXSTRT = const(0x02)
_TXDLYS = const(0x04)
_TRXOFF = const(0x40)
_WAIT4RESP = const(0x80)
_RXENAB = const(0x100)

# Byte 0 of PMSC_CTRL0
_CLOCKS_AUTOMATIC = const(0x00)
_SYSTEM_ON_CRYSTAL = const(0x01)
_TX_CLOCK_ON = const(0x20)

# Words of the OTP memory
_LDO_TUNE = const(0x004)
_CRYSTAL_TRIM = const(0x01E)


def part(register: int, first: int, length: int) -> int:
    """Some of a register's bytes, as a register."""
    return (register & ~0xFF) + (first << 8) + length


def header(register: int, writing: bool = False) -> bytes:
    """The shortest header that addresses a register (section 2.2.1.2)."""
    first = register >> 24 | (0x80 if writing else 0)
    offset = register >> 8 & 0x7FFF
    if offset == 0:
        return bytes((first,))
    if offset < 0x80:
        return bytes((first | 0x40, offset))
    return bytes((first | 0x40, offset & 0x7F | 0x80, offset >> 7))


def read(register: int) -> bytes:
    """The transaction that reads a register: the value comes back in its last bytes."""
    return header(register) + bytes(register & 0xFF)


def write(register: int, value: int) -> bytes:
    """The transaction that writes a register."""
    return header(register, True) + value.to_bytes(register & 0xFF, "little")


def compact(transactions: "list[bytes]") -> tuple:
    """Views of one block, which take half the heap of as many `bytes`."""
    rest = memoryview(b"".join(transactions))
    views = []
    for transaction in transactions:
        views.append(rest[: len(transaction)])
        rest = rest[len(transaction) :]
    return tuple(views)


def query(register: int) -> "tuple[bytes, bytearray]":
    """A read, and the buffer for its reply."""
    request = read(register)
    return request, bytearray(len(request))


def _set(register: int, byte: int, value: int) -> bytes:
    return write(part(register, byte, 1), value)


def _prefixes(buffer: bytearray) -> tuple:
    """Views 16 bytes apart in length, since slicing when the length is known would allocate."""
    return tuple(memoryview(buffer)[:end] for end in range(16, 129, 16))


_AUTOMATIC = _set(reg.PMSC_CTRL0, 0, _CLOCKS_AUTOMATIC)
_OUT_OF_RESET = _set(reg.PMSC_CTRL0, 3, 0xF0)
_ENABLE = write(part(reg.SYS_CTRL, 0, 2), _RXENAB)

# After a failed or broken-off frame the next timestamp is wrong unless the receiver is reset
# (section 4.1.6). Any stop may break one off, so every stop resets it.
_STOP = (
    _set(reg.SYS_CTRL, 0, _TRXOFF),
    write(part(reg.SYS_STATUS, 0, 4), flags.TX_EVENTS | flags.RX_PROGRESS | flags.RX_FAILURES),
    _set(reg.PMSC_CTRL0, 3, 0xE0),
    _OUT_OF_RESET,
)


def for_stops() -> tuple:
    """What leaves the chip idle, what has it listen, and what follows a send."""
    after_send = (_set(reg.SYS_STATUS, 0, flags.TX_EVENTS), _AUTOMATIC)
    return _STOP + (_AUTOMATIC,), _STOP + (_AUTOMATIC, _ENABLE), after_send


def for_asking() -> tuple:
    """The queries of the mask (with a healthy chip's reply), the time and the last send's stamp."""
    mask = (query(reg.SYS_MASK), b"\0" + flags.INTERRUPTS.to_bytes(4, "little"))
    return mask, query(reg.SYS_TIME), query(reg.TX_STAMP)


def for_start() -> tuple:
    """The stages of `DW1000.begin`, which says what each is for."""
    crystal = _set(reg.PMSC_CTRL0, 0, _SYSTEM_ON_CRYSTAL)
    pll_lock_detector = _set(reg.EC_CTRL, 0, 0x04)
    otp_read = (_set(reg.OTP_CTRL, 0, 0x03), _set(reg.OTP_CTRL, 0, 0x00))
    trim = bytearray(write(reg.FS_XTALT, 0))
    resetting = ((crystal, _set(reg.PMSC_CTRL0, 3, 0x00)), (_OUT_OF_RESET,))
    calibrating = (
        (crystal, pll_lock_detector, write(reg.OTP_ADDR, _LDO_TUNE)) + otp_read,
        (write(reg.OTP_SF, 0x02),),
        (write(reg.OTP_ADDR, _CRYSTAL_TRIM),) + otp_read,
        query(reg.OTP_RDAT),
    )
    starting = (
        (trim, _set(reg.PMSC_CTRL0, 1, 0x03), write(reg.OTP_CTRL, 0x8000)),
        (_AUTOMATIC, _set(reg.PMSC_CTRL0, 1, 0x02)),
        # A send that is started and stopped at once emits nothing, and loads the SFD.
        (_set(reg.SYS_CTRL, 0, _TXSTRT | _TRXOFF), write(reg.SYS_MASK, flags.INTERRUPTS)),
    )
    return query(reg.DEV_ID), resetting, calibrating, starting


def for_replies() -> tuple:
    """The buffer of `poll`'s replies, and its reads of the event and of the stamp.

    Each read is a request, followed by the view that takes its reply.
    """
    status = part(reg.SYS_STATUS, 0, 4)
    registers = (reg.RXPACC_NOSAT, status, reg.RX_FINFO, reg.RX_TIME, reg.RX_FQUAL)
    requests = [read(register) for register in registers]
    # The replies lie end to end in one buffer. The ESP32's DMA writes whole words, so a reply may
    # spill into the next: the one that is not always read comes first.
    replies = bytearray(sum(len(request) for request in requests))
    reads: tuple = ()
    rest = memoryview(replies)
    for request in requests:
        reads += (request, rest[: len(request)])
        rest = rest[len(request) :]
    count, event, stamp = reads[:2], reads[2:6], reads[6:]
    return replies, event, stamp + count


def for_frame(spi_write: object, frame: bytearray) -> tuple:
    """The call, a buffer for header and frame, its views, and what frees the receiver."""
    fetched = bytearray(1 + len(frame))
    acknowledge = _set(reg.SYS_STATUS, 1, flags.RX_PROGRESS >> 8)
    return spi_write, fetched, _prefixes(fetched), acknowledge, _ENABLE


def for_sending() -> tuple:
    """A buffer with the writes of frame, length and time; its views; both sends; the late flags.

    Slot `len(_STOP)` of a send takes the view that fits the frame.
    """
    staged = bytearray(write(reg.TX_BUFFER, 0) + _set(reg.TX_FCTRL, 0, 0) + write(reg.DX_TIME, 0))
    # The chip ignores a send while it is receiving. WAIT4RESP has it listen once it has sent.
    load = list(_STOP) + [b"", memoryview(staged)[-8:-6]]
    now = [_set(reg.SYS_CTRL, 0, _TXSTRT | _WAIT4RESP)]
    later = [
        memoryview(staged)[-6:],
        # Erratum TX-1: without this clock, a send that is barely in time vanishes unflagged.
        _set(reg.PMSC_CTRL0, 0, _TX_CLOCK_ON),
        _set(reg.SYS_CTRL, 0, _TXSTRT | _TXDLYS | _WAIT4RESP),
    ]
    return staged, _prefixes(staged), load + now, load + later, query(part(reg.SYS_STATUS, 3, 2))


def for_answering(later: list) -> tuple:
    """A delayed send in parts, of which `Sender.answer_at` leaves out those it can."""
    stop, clear, set_length, send = later[:1], later[1:4], later[5:6], later[4:5] + later[6:]
    return stop, query(part(reg.SYS_STATUS, 0, 4)), clear, set_length, send
