import pytest

from device.dw1000 import registers
from device.dw1000.transactions import part, read, write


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
