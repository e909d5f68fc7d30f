import pytest

from device.dw1000 import driver, registers, sending
from device.dw1000.transactions import for_replies, for_sending, part, read, write


@pytest.mark.parametrize(
    ("transaction", "expected"),
    [
        # The first three are the worked examples of the User Manual, section 2.2.1.2.
        (read(registers.DEV_ID), "00 00 00 00 00"),
        (read(part(registers.DEV_ID, 2, 2)), "40 02 00 00"),
        (write(part(registers.TX_BUFFER, 310, 1), 0xA5), "C9 B6 02 A5"),
        (write(part(registers.TX_BUFFER, 127, 1), 1), "C9 7F 01"),
        (write(part(registers.TX_BUFFER, 128, 1), 1), "C9 80 01 01"),
        (write(registers.LDE_RXANTD, 16436), "EE 84 30 34 40"),
        (write(registers.DX_TIME, 0x12345679FF), "8A FF 79 56 34 12"),
    ],
)
def test_transactions_have_the_manuals_bytes(transaction, expected):
    assert transaction == bytes.fromhex(expected)


@pytest.mark.parametrize(
    ("position", "register_file", "offset"),
    [
        # User Manual, sections 7.2.17 to 7.2.23, and 7.2.40.12.
        (driver._STATUS, 0x0F, 0),
        (driver._FINFO, 0x10, 0),
        (driver._FP_AMPL2, 0x12, 2),
        (driver._FP_AMPL3, 0x12, 4),
        (driver._CIR_PWR, 0x12, 6),
        (driver._RX_STAMP, 0x15, 0),
        (driver._FP_AMPL1, 0x15, 7),
        (driver._RXPACC_NOSAT, 0x27, 0x2C),
    ],
)
def test_the_driver_looks_where_each_reply_lands(position, register_file, offset):
    replies, event_reads, stamp_reads = for_replies()
    reads = event_reads + stamp_reads
    request, reply = next(
        it for it in zip(reads[::2], reads[1::2], strict=True) if it[0][0] & 63 == register_file
    )
    header_bytes, first = (2, request[1]) if request[0] & 0x40 else (1, 0)
    reply[header_bytes + offset - first] = 1
    assert replies.index(1) == position


def test_a_send_is_staged_where_its_transactions_lie():
    staged, _, now, later, _ = for_sending()
    staged[sending._LENGTH], staged[sending._DX_TIME] = 42, 7
    assert now[sending._FRAME_SLOT] == later[sending._FRAME_SLOT] == b""
    assert write(part(registers.TX_FCTRL, 0, 1), 42) in now
    assert write(registers.DX_TIME, 7) in later
