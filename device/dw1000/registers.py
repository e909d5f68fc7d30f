"""The registers that the driver uses, and the SPI transactions that reach them.

Names are those of the DW1000 User Manual, chapter 7. A register is written 0xFF_OOOO_LL:
register file, offset in that file, length in bytes.
"""

from device.viper import const

DEV_ID = const(0x00_0000_04)
SYS_CFG = const(0x04_0000_04)
SYS_TIME = const(0x06_0000_05)
TX_FCTRL = const(0x08_0000_04)
TX_BUFFER = const(0x09_0000_80)
DX_TIME = const(0x0A_0000_05)
SYS_CTRL = const(0x0D_0000_04)
SYS_MASK = const(0x0E_0000_04)
SYS_STATUS = const(0x0F_0000_05)
RX_FINFO = const(0x10_0000_04)
RX_BUFFER = const(0x11_0000_80)
RX_FQUAL = const(0x12_0000_08)
RX_TIME = const(0x15_0000_09)
TX_STAMP = const(0x17_0000_05)
TX_ANTD = const(0x18_0000_02)
TX_POWER = const(0x1E_0000_04)
CHAN_CTRL = const(0x1F_0000_04)
SFD_LENGTH = const(0x21_0000_01)
AGC_TUNE1 = const(0x23_0004_02)
AGC_TUNE2 = const(0x23_000C_04)
AGC_TUNE3 = const(0x23_0012_02)
EC_CTRL = const(0x24_0000_04)
DRX_TUNE0B = const(0x27_0002_02)
DRX_TUNE1A = const(0x27_0004_02)
DRX_TUNE1B = const(0x27_0006_02)
DRX_TUNE2 = const(0x27_0008_04)
DRX_SFDTOC = const(0x27_0020_02)
DRX_TUNE4H = const(0x27_0026_02)
RF_RXCTRLH = const(0x28_000B_01)
RF_TXCTRL = const(0x28_000C_04)
TC_PGDELAY = const(0x2A_000B_01)
FS_PLLCFG = const(0x2B_0007_04)
FS_PLLTUNE = const(0x2B_000B_01)
FS_XTALT = const(0x2B_000E_01)
OTP_ADDR = const(0x2D_0004_02)
OTP_CTRL = const(0x2D_0006_02)
OTP_RDAT = const(0x2D_000A_04)
OTP_SF = const(0x2D_0012_01)
LDE_CFG1 = const(0x2E_0806_01)
LDE_RXANTD = const(0x2E_1804_02)
LDE_CFG2 = const(0x2E_1806_02)
LDE_REPC = const(0x2E_2804_02)
PMSC_CTRL0 = const(0x36_0000_04)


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
