"""The DW1000 as its User Manual (2.09), Decawave's driver and APS011 describe it.

These figures are written down apart from the driver's on purpose: a mistake in either shows up
as a disagreement.
"""

from typing import NamedTuple

LIGHT_M_PER_S = 299_792_458.0
TICKS_PER_S = 128 * 499.2e6
WRAP = 1 << 40
TIMEOUT_UNIT_S = 512 / 499.2e6
NOMINAL_ANTENNA_DELAY_TICKS = 16436

DEV_ID = 0x00
SYS_CFG = 0x04
SYS_TIME = 0x06
TX_FCTRL = 0x08
TX_BUFFER = 0x09
DX_TIME = 0x0A
RX_FWTO = 0x0C
SYS_CTRL = 0x0D
SYS_MASK = 0x0E
SYS_STATUS = 0x0F
RX_FINFO = 0x10
RX_BUFFER = 0x11
RX_FQUAL = 0x12
RX_TTCKI = 0x13
RX_TTCKO = 0x14
RX_TIME = 0x15
TX_TIME = 0x17
TX_ANTD = 0x18
SYS_STATE = 0x19
ACK_RESP_T = 0x1A
TX_POWER = 0x1E
CHAN_CTRL = 0x1F
USR_SFD = 0x21
AGC = 0x23
GPIO = 0x26
DRX = 0x27
RF = 0x28
TX_CAL = 0x2A
FS_CTRL = 0x2B
OTP = 0x2D
LDE = 0x2E
EVENTS = 0x2F
PMSC = 0x36


class File(NamedTuple):
    name: str
    length: int
    writable: tuple[
        tuple[int, int], ...
    ] = ()  # (offset, length); the rest is read-only or reserved
    idle_only: bool = False


def _whole(name: str, length: int, idle_only: bool = False) -> File:
    return File(name, length, ((0, length),), idle_only)


FILES = {
    DEV_ID: File("DEV_ID", 4),
    0x01: _whole("EUI", 8),
    0x03: _whole("PANADR", 4),
    SYS_CFG: _whole("SYS_CFG", 4, True),
    SYS_TIME: File("SYS_TIME", 5),
    TX_FCTRL: _whole("TX_FCTRL", 5),
    TX_BUFFER: _whole("TX_BUFFER", 1024),
    DX_TIME: _whole("DX_TIME", 5),
    RX_FWTO: _whole("RX_FWTO", 2, True),
    SYS_CTRL: _whole("SYS_CTRL", 4),
    SYS_MASK: _whole("SYS_MASK", 4),
    SYS_STATUS: _whole("SYS_STATUS", 5),
    RX_FINFO: File("RX_FINFO", 4),
    RX_BUFFER: File("RX_BUFFER", 1024),
    RX_FQUAL: File("RX_FQUAL", 8),
    RX_TTCKI: File("RX_TTCKI", 4),
    RX_TTCKO: File("RX_TTCKO", 5),
    RX_TIME: File("RX_TIME", 14),
    TX_TIME: File("TX_TIME", 10),
    TX_ANTD: _whole("TX_ANTD", 2, True),
    SYS_STATE: File("SYS_STATE", 5),
    ACK_RESP_T: _whole("ACK_RESP_T", 4),
    TX_POWER: _whole("TX_POWER", 4, True),
    CHAN_CTRL: _whole("CHAN_CTRL", 4, True),
    USR_SFD: _whole("USR_SFD", 41, True),
    AGC: File("AGC_CTRL", 33, ((0x04, 2), (0x0C, 4), (0x12, 2)), True),
    0x24: File("EXT_SYNC", 12, ((0x00, 4),)),
    0x25: File("ACC_MEM", 4064),
    GPIO: _whole("GPIO_CTRL", 44),
    DRX: File("DRX_CONF", 46, ((0x02, 10), (0x20, 2), (0x24, 4)), True),
    RF: File("RF_CONF", 58, ((0x00, 4), (0x0B, 5), (0x30, 5)), True),
    TX_CAL: File("TX_CAL", 52, ((0x00, 2), (0x0B, 2)), True),
    FS_CTRL: File("FS_CTRL", 21, ((0x07, 5), (0x0E, 1)), True),
    0x2C: _whole("AON", 12),
    OTP: File("OTP_IF", 19, ((0x04, 4), (0x12, 1))),
    LDE: File("LDE_IF", 0x2806, ((0x0806, 1), (0x1804, 4), (0x2804, 2)), True),
    EVENTS: File("DIG_DIAG", 41, ((0x00, 4),)),
    PMSC: File("PMSC", 48, ((0x00, 8), (0x26, 2), (0x28, 4))),
}
LDE_READABLE = ((0x0000, 2), (0x1000, 4), *FILES[LDE].writable)

RESET_VALUES = (  # file, offset, length, value
    (DEV_ID, 0, 4, 0xDECA0130),
    (0x03, 0, 4, 0xFFFFFFFF),
    (SYS_CFG, 0, 4, 0x00001200),
    (TX_FCTRL, 0, 4, 0x0015400C),
    (TX_POWER, 0, 4, 0x1E080222),
    (CHAN_CTRL, 0, 4, 0x00000055),
    (AGC, 0x04, 2, 0x889B),
    (DRX, 0x08, 4, 0x311E0035),
    (DRX, 0x20, 2, 0x1041),
    (RF, 0x0C, 4, 0x001E3DE0),
    (RF, 0x2C, 1, 0x01),
    (RF, 0x30, 5, 0x8888888888),
    (TX_CAL, 0x0B, 1, 0xC5),
    (FS_CTRL, 0x0B, 1, 0x46),
    (FS_CTRL, 0x0E, 1, 0x60),
    (LDE, 0x0806, 1, 0x6C),
    (PMSC, 0x00, 4, 0xF0300200),
    (PMSC, 0x04, 4, 0x81020738),
    (PMSC, 0x26, 2, 0x0B74),
)

# SYS_CFG
FFEN = 1 << 0
HIRQ_POL = 1 << 9
DIS_DRXB = 1 << 12
DIS_STXP = 1 << 18
RXM110K = 1 << 22
RXWTOE = 1 << 28
RXAUTR = 1 << 29
AUTOACK = 1 << 30

# GPIO_MODE: the fields of GPIO4, 5 and 6, and their values for EXTPA, EXTTXE and EXTRXE.
AMPLIFIER_FIELDS = 0xFC000
AMPLIFIER_MODES = 0x54000

# SYS_CTRL
SFCST = 1 << 0
TXSTRT = 1 << 1
TXDLYS = 1 << 2
TRXOFF = 1 << 6
WAIT4RESP = 1 << 7
RXENAB = 1 << 8
RXDLYE = 1 << 9
HRBPT = 1 << 24

# SYS_STATUS
CPLOCK = 1 << 1
TXFRB = 1 << 4
TX_EVENTS = 0xF0
RXPRD = 1 << 8
RXSFDD = 1 << 9
LDEDONE = 1 << 10
RXPHD = 1 << 11
RXPHE = 1 << 12
RXDFR = 1 << 13
RXFCG = 1 << 14
RXFCE = 1 << 15
RXRFSL = 1 << 16
RXRFTO = 1 << 17
RXOVRR = 1 << 20
RXPTO = 1 << 21
SLP2INIT = 1 << 23
RXSFDTO = 1 << 26
HPDWARN = 1 << 27
HSRBP = 1 << 30
ICRBP = 1 << 31
TXPUTE = 1 << 34
RX_EVENTS = 0x6F00 | 0x24059000 | 0x00220000
DOUBLED_EVENTS = LDEDONE | RXDFR | RXFCG | RXFCE
READ_ONLY_STATUS = 1 | RXOVRR | HPDWARN | HSRBP | ICRBP | TXPUTE

# Where DIG_DIAG counts each event.
EVENT_COUNTERS = {
    RXPHE: 0x04,
    RXRFSL: 0x06,
    RXFCG: 0x08,
    RXFCE: 0x0A,
    RXOVRR: 0x0E,
    RXSFDTO: 0x10,
    RXPTO: 0x12,
    RXRFTO: 0x14,
    TX_EVENTS: 0x16,
    HPDWARN: 0x18,
    TXPUTE: 0x1A,
}

# The values of byte 2 of SYS_STATE.
IDLE = 1
TX_WAIT = 2
TX = 4
RX = 5


class Channel(NamedTuple):
    mhz: float
    wide: bool
    txctrl: tuple[int, ...]
    pgdelay: tuple[int, ...]
    pllcfg: int
    plltune: tuple[int, ...]
    codes_prf16: tuple[int, int]
    smart_power: tuple[int, int]  # PRF 16, PRF 64; the low byte is the manual setting


# fmt: off
CHANNELS = {
    1: Channel(3494.4, False, (0x005C40,), (0xC9,), 0x09000407, (0x1E,), (1, 2),
               (0x15355575, 0x07274767)),
    2: Channel(3993.6, False, (0x045CA0,), (0xC2,), 0x08400508, (0x26,), (3, 4),
               (0x15355575, 0x07274767)),
    3: Channel(4492.8, False, (0x086CC0,), (0xC5,), 0x08401009, (0x56,), (5, 6),
               (0x0F2F4F6F, 0x2B4B6B8B)),
    4: Channel(3993.6, True, (0x045C80,), (0x95,), 0x08400508, (0x26,), (7, 8),
               (0x1F1F3F5F, 0x3A5A7A9A)),
    5: Channel(6489.6, False, (0x1E3FE3, 0x1E3FE0), (0xB5, 0xC0), 0x0800041D, (0xBE, 0xA6), (3, 4),
               (0x0E082848, 0x25456585)),
    7: Channel(6489.6, True, (0x1E7DE0,), (0x93,), 0x0800041D, (0xBE, 0xA6), (7, 8),
               (0x32527292, 0x5171B1D1)),
}
PAC_OF_TUNE2 = {
    16: {0x311A002D: 8, 0x311A003C: 8, 0x331A0052: 16, 0x351A009A: 32, 0x371A011D: 64},
    64: {0x313B006B: 8, 0x333B00BE: 16, 0x353B015E: 32, 0x373B0296: 64},
}
PREAMBLE_OF_BITS = {1: 64, 5: 128, 9: 256, 0xD: 512, 2: 1024, 6: 1536, 0xA: 2048, 3: 4096}
PACS_OF_PREAMBLE = {
    64: (8,), 128: (8,), 256: (16,), 512: (16, 32), 1024: (32, 64),
    1536: (64,), 2048: (64,), 4096: (64,),
}
REPC_OF_CODE = {
    1: 0x5998, 2: 0x5998, 3: 0x51EA, 4: 0x428E, 5: 0x451E, 6: 0x2E14, 7: 0x8000, 8: 0x51EA,
    9: 0x28F4, 10: 0x3332, 11: 0x3AE0, 12: 0x3D70, 17: 0x3332, 18: 0x35C2, 19: 0x35C2, 20: 0x47AE,
}

# Measured range minus true range in mm, at true levels of -61, -63, ... -93 dBm; by (wide, PRF).
RANGE_BIAS_MM = {
    (False, 16): (-198, -187, -179, -163, -143, -127, -109, -84, -59, -31, 0, 36, 65, 84, 97,
                  106, 110),
    (False, 64): (-110, -105, -100, -93, -82, -69, -51, -27, 0, 21, 35, 42, 49, 62, 71, 76, 81),
    (True, 16): (-275, -244, -210, -176, -138, -95, -51, 0, 42, 97, 158, 210, 254, 294, 321,
                 339, 356),
    (True, 64): (-295, -266, -235, -199, -150, -100, -58, 0, 49, 91, 127, 153, 175, 197, 233,
                 245, 264),
}
# fmt: on
RANGE_BIAS_LEVELS_DBM = range(-61, -94, -2)

# The chip's own estimate of the level saturates (figure 22 of the manual).
TRUE_LEVELS_DBM = (-120, -90, -85, -80, -75, -70, -65)
SHOWN_LEVELS_DBM = {
    16: (-120, -90, -87, -85.5, -84, -82.5, -81),
    64: (-120, -90, -85.5, -82, -80, -79, -78.5),
}
LEVEL_CONSTANT_DB = {16: 113.77, 64: 121.74}

PREAMBLE_SYMBOL_S = {16: 993.59e-9, 64: 1017.63e-9}
# Indexed by the rate field: 110 kb/s, 850 kb/s, 6.8 Mb/s.
PHR_SYMBOL_S = (8205.13e-9, 1025.64e-9, 1025.64e-9)
DATA_SYMBOL_S = (8205.13e-9, 1025.64e-9, 128.21e-9)
STANDARD_SFD_SYMBOLS = (64, 8, 8)
DECAWAVE_SFD_SYMBOLS = (64, 16, 8)
SENSITIVITY_DBM = (-106.0, -101.0, -94.0)
