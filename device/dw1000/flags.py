"""Bits of SYS_STATUS, whose positions SYS_MASK shares (User Manual 7.2.17)."""

from device.viper import const

TXFRS = const(0x80)
LDEDONE = const(0x400)
RXDFR = const(0x2000)
RXFCG = const(0x4000)
TX_EVENTS = const(0xF8)
RX_PROGRESS = const(0x6F00)
RX_FAILURES = const(0x04279000)  # RXPHE, RXFCE, RXRFSL, RXRFTO, LDEERR, RXPTO, RXSFDTO

# A frame interrupts by RXDFR, which the chip holds back until the timestamp is ready.
INTERRUPTS = const(TXFRS | RXDFR | RX_FAILURES)

HPDWARN_IN_BYTE_3 = const(0x08)
TXPUTE_IN_BYTE_4 = const(0x04)

# Bytes in which the driver and its sender note what they know of the chip; 0 says nothing.
SEND_WAITS = const(0)  # a send is armed, and the frame that came before it is still unread
KNOWN_LENGTH = const(1)  # what TX_FCTRL holds
NOTE_BYTES = const(2)

CRC_BYTES = const(2)  # which the chip appends to every frame, and counts in its length
