"""What a chip's configuration registers mean, and whether they fit together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from host_tools.sim import manual as m

LEVEL_STEPS_PER_DB = 20
WEAKEST_DBM = -120


def field(files: Mapping[int, bytearray], file: int, offset: int, length: int) -> int:
    return int.from_bytes(files[file][offset : offset + length], "little")


@dataclass(frozen=True, slots=True)
class Mode:
    """How a chip sends and listens. `fault` says why it can do neither, if so."""

    fault: str | None
    channel: int = 5
    prf_mhz: int = 64
    rate: int = 2
    preamble_symbols: int = 128
    sfd_symbols: int = 8
    decawave_sfd: bool = False
    pac_symbols: int = 8
    code: int = 9
    long_frames: bool = False

    @property
    def link(self) -> tuple[int, ...]:
        """What must be equal at both ends."""
        sfd = self.decawave_sfd, self.sfd_symbols
        return self.channel, self.prf_mhz, self.code, self.long_frames, self.rate == 0, *sfd

    @property
    def before_marker_s(self) -> float:
        return (self.preamble_symbols + self.sfd_symbols) * m.PREAMBLE_SYMBOL_S[self.prf_mhz]

    def after_marker_s(self, length: int) -> float:
        bits = 8 * length + 48 * -(-8 * length // 330)
        return 21 * m.PHR_SYMBOL_S[self.rate] + bits * m.DATA_SYMBOL_S[self.rate]


def read_mode(files: Mapping[int, bytearray], ldo_tune: int) -> Mode:
    """Decode the registers. `ldo_tune` is the unit's calibration, or 0 if it has none."""
    config, frame, chan = (
        field(files, file, 0, 4) for file in (m.SYS_CFG, m.TX_FCTRL, m.CHAN_CTRL)
    )
    number, code, rate = chan & 15, chan >> 27, frame >> 13 & 3
    prf = {1: 16, 2: 64}.get(frame >> 16 & 3)
    preamble = m.PREAMBLE_OF_BITS.get(frame >> 18 & 15)
    channel = m.CHANNELS.get(number)
    if channel is None or chan >> 4 & 15 != number:
        return Mode("CHAN_CTRL names no channel, or two")
    if prf is None or preamble is None or rate == 3:
        return Mode("TX_FCTRL holds a reserved PRF, preamble length or rate")
    if chan >> 18 & 3 != frame >> 16 & 3:
        return Mode("the PRFs in CHAN_CTRL and TX_FCTRL differ")
    codes = channel.codes_prf16 if prf == 16 else range(17, 21) if channel.wide else range(9, 13)
    if code not in codes or chan >> 22 & 31 != code:
        return Mode("the preamble code does not suit the channel and PRF")
    if chan & 0x320000 not in (0, 0x320000):
        return Mode("the three SFD bits of CHAN_CTRL disagree")
    if bool(config & m.RXM110K) != (rate == 0):
        return Mode("RXM110K does not match the rate")
    pac = m.PAC_OF_TUNE2[prf].get(field(files, m.DRX, 0x08, 4), 0)
    if pac not in m.PACS_OF_PREAMBLE[preamble]:
        return Mode("DRX_TUNE2 does not suit the PRF and preamble")
    if field(files, m.DRX, 0x20, 2) == 0:
        return Mode("DRX_SFDTOC is 0")

    decawave = bool(chan & 0x320000)
    sfd = (m.DECAWAVE_SFD_SYMBOLS if decawave else m.STANDARD_SFD_SYMBOLS)[rate]
    tune0b = ((0x16, 6, 2) if decawave else (0x0A, 1, 1))[rate]
    # For 64 symbols at 850 kb/s, the manual and Decawave's driver differ.
    tune1b = ((0x64,), (0x20, 0x10), (0x10,))[rate] if preamble == 64 or rate == 0 else (0x20,)
    needed = [
        ("AGC_TUNE1", m.AGC, 0x04, 2, (0x8870 if prf == 16 else 0x889B,)),
        ("AGC_TUNE2", m.AGC, 0x0C, 4, (0x2502A907,)),
        ("AGC_TUNE3", m.AGC, 0x12, 2, (0x0035,)),
        ("DRX_TUNE0b", m.DRX, 0x02, 2, (tune0b,)),
        ("DRX_TUNE1a", m.DRX, 0x04, 2, (0x87 if prf == 16 else 0x8D,)),
        ("DRX_TUNE1b", m.DRX, 0x06, 2, tune1b),
        ("RF_RXCTRLH", m.RF, 0x0B, 1, (0xBC if channel.wide else 0xD8,)),
        ("RF_TXCTRL", m.RF, 0x0C, 3, channel.txctrl),
        ("TC_PGDELAY", m.TX_CAL, 0x0B, 1, channel.pgdelay),
        ("TC_PGTEST", m.TX_CAL, 0x0C, 1, (0,)),
        ("FS_PLLCFG", m.FS_CTRL, 0x07, 4, (channel.pllcfg,)),
        ("FS_PLLTUNE", m.FS_CTRL, 0x0B, 1, channel.plltune),
        ("LDE_CFG1", m.LDE, 0x0806, 1, (0x6D, 0x0D)),
        ("LDE_CFG2", m.LDE, 0x1806, 2, (0x1607 if prf == 16 else 0x0607,)),
        ("LDE_REPC", m.LDE, 0x2804, 2, (m.REPC_OF_CODE[code] >> (3 if rate == 0 else 0),)),
        ("LDOTUNE", m.RF, 0x30, 5, (ldo_tune or 0x8888888888,)),
    ]
    if rate:
        needed.append(("DRX_TUNE4H", m.DRX, 0x26, 2, (0x10 if preamble == 64 else 0x28,)))
    if decawave:
        needed.append(("SFD_LENGTH", m.USR_SFD, 0, 1, (sfd,)))
    for name, file, offset, length, allowed in needed:
        value = field(files, file, offset, length)
        if value not in allowed:
            return Mode(f"{name} is {value:#x} and should be {allowed[0]:#x}")
    return Mode(None, number, prf, rate, preamble, sfd, decawave, pac, code, config >> 16 & 3 == 3)


def gain_db(power_byte: int) -> float:
    return 3.0 * (6 - (power_byte >> 5)) + 0.5 * (power_byte & 31)


@cache
def level_table(wide: bool, prf_mhz: int) -> list[tuple[float, float]]:
    """(range bias in seconds, power shown per accumulated symbol squared), by true level."""
    true_dbm = np.arange(WEAKEST_DBM * LEVEL_STEPS_PER_DB, 1) / LEVEL_STEPS_PER_DB
    bias_mm = np.interp(
        true_dbm, m.RANGE_BIAS_LEVELS_DBM[::-1], m.RANGE_BIAS_MM[wide, prf_mhz][::-1]
    )
    shown_dbm = np.interp(true_dbm, m.TRUE_LEVELS_DBM, m.SHOWN_LEVELS_DBM[prf_mhz])
    power = 10 ** ((shown_dbm + m.LEVEL_CONSTANT_DB[prf_mhz]) / 10)
    return list(zip((bias_mm / 1000 / m.LIGHT_M_PER_S).tolist(), power.tolist(), strict=True))
