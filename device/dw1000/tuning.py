"""The register values that settings call for (User Manual 2.5.5 and chapter 7).

Needed only while settings are constructed.
"""

from array import array

from device.checks import one_of, whole
from device.dw1000 import registers as reg
from device.dw1000.transactions import compact, write
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_TICK_UM = const(4692)
_EMPTY_FRAME = const(2)  # the length of its CRC
_HIRQ_POL = const(1 << 9)
_DIS_DRXB = const(1 << 12)
_DIS_STXP = const(1 << 18)
_RXM110K = const(1 << 22)
_DECAWAVE_SFD = const(1 << 17 | 1 << 20 | 1 << 21)
_AMPLIFIER_PINS = const(1 << 14 | 1 << 16 | 1 << 18)  # GPIO4, 5 and 6 as EXTPA, EXTTXE and EXTRXE

# Gains, in the half decibels of TX_POWER's fine steps. A coarse step is 2.5 or 3 dB, by the
# manual's edition; counting the smaller errs towards less power.
_COARSE_STEP = const(5)
_SHORT_FRAME_BOOST = const(12)  # allowed to one frame a millisecond of under 250 us (7.2.31.2)

_CHANNELS = const((1, 2, 3, 4, 5, 7))
_RATES_KBPS = const((110, 850, 6800))
_PREAMBLES = const((64, 128, 256, 512, 1024, 1536, 2048, 4096))

# By channel: RF_TXCTRL, TC_PGDELAY, FS_PLLCFG, FS_PLLTUNE, first preamble code at 16 MHz.
# Channel 5 has the values of Decawave's driver 5.1, which replace those of older manuals.
_CHANNEL_TUNING = const((
    (0x00005C40, 0xC9, 0x09000407, 0x1E, 1),
    (0x00045CA0, 0xC2, 0x08400508, 0x26, 3),
    (0x00086CC0, 0xC5, 0x08401009, 0x56, 5),
    (0x00045C80, 0x95, 0x08400508, 0x26, 7),
    (0x001E3FE3, 0xB5, 0x0800041D, 0xBE, 3),
    (0x001E7DE0, 0x93, 0x0800041D, 0xBE, 7),
))  # fmt: skip

# By PRF, then by channel: TX_POWER with smart power on (section 7.2.31.4). The low byte is the
# unboosted gain, which manual power uses for every part of a frame.
_SMART_POWER = const((
    (0x15355575, 0x15355575, 0x0F2F4F6F, 0x1F1F3F5F, 0x0E082848, 0x32527292),
    (0x07274767, 0x07274767, 0x2B4B6B8B, 0x3A5A7A9A, 0x25456585, 0x5171B1D1),
))  # fmt: skip

# By PRF, then by PAC size 8, 16, 32, 64.
_DRX_TUNE2 = const((
    (0x311A002D, 0x331A0052, 0x351A009A, 0x371A011D),
    (0x313B006B, 0x333B00BE, 0x353B015E, 0x373B0296),
))  # fmt: skip

# By preamble code: 1 to 12, then 17 to 20.
_LDE_REPC = const((
    0x5998, 0x5998, 0x51EA, 0x428E, 0x451E, 0x2E14, 0x8000, 0x51EA,
    0x28F4, 0x3332, 0x3AE0, 0x3D70, 0x3332, 0x35C2, 0x35C2, 0x47AE,
))  # fmt: skip

# The estimate saturates (figure 22). By PRF: what it reads, in tenths of -dBm, at these levels.
_LEVELS = const((1200, 900, 850, 800, 750, 700, 650))
_ESTIMATES = const(((1200, 900, 870, 855, 840, 825, 810), (1200, 900, 855, 820, 800, 790, 785)))

# Range bias in mm from -93 to -61 dBm in steps of 2 dB (Decawave's note APS011), by bandwidth
# and PRF. A strong signal reads short.
_BIAS_MM = const((
    (110, 106, 97, 84, 65, 36, 0, -31, -59, -84, -109, -127, -143, -163, -179, -187, -198),
    (81, 76, 71, 62, 49, 42, 35, 21, 0, -27, -51, -69, -82, -93, -100, -105, -110),
    (356, 339, 321, 294, 254, 210, 158, 97, 42, 0, -51, -95, -138, -176, -210, -244, -275),
    (264, 245, 233, 197, 175, 153, 127, 91, 49, 0, -58, -100, -150, -199, -235, -266, -295),
))  # fmt: skip


def _level_curves(prf: int, wide: bool, sfd_count: int, correct_bias: bool) -> "array[int]":
    """What `levels.assess` works from. `prf` is 0 for 16 MHz and 1 for 64 MHz."""
    curves = [sfd_count, 31165 if prf else 29125, len(_LEVELS)]
    for estimate, level in zip(_ESTIMATES[prf], _LEVELS):
        curves += (-256 * estimate // 10, -256 * level // 10)
    biases_mm = _BIAS_MM[2 * wide + prf] if correct_bias else (0,)
    curves.append(len(biases_mm))
    for step, bias_mm in enumerate(biases_mm):
        curves += (256 * (2 * step - 93), bias_mm * 256_000 // _TICK_UM)
    return array("i", curves)


def _default_power(settings: "Any", smart_power: int) -> int:
    """The manual's TX_POWER, less the gain of an amplifier."""
    level = smart_power & 0xFF
    if not settings.amplifier_db:
        return smart_power if settings.smart_power else level * 0x01010101
    steps = 6 - (level >> 5)
    gain = _COARSE_STEP * steps + (level & 31) - 2 * settings.amplifier_db
    settings.boosted = gain < 0
    is_short = settings.rate_kbps == 6800 and settings.preamble_symbols <= 128
    if gain < (-_SHORT_FRAME_BOOST if is_short else 0):
        raise ValueError(
            "radio.amplifier_db: with %d dB, even the chip's least power is unlawful at these "
            "settings; try prf_mhz 16, or give a measured tx_power" % settings.amplifier_db
        )
    gain = max(gain, 0)
    steps = min(steps, gain // _COARSE_STEP)
    return ((6 - steps) << 5 | gain - _COARSE_STEP * steps) * 0x01010101


def work_out(settings: "Any") -> None:
    """Check a RadioSettings, and fill in what follows from them."""
    channel = settings.channel
    preamble_symbols = settings.preamble_symbols
    band = one_of("radio.channel", channel, _CHANNELS)
    prf = one_of("radio.prf_mhz", settings.prf_mhz, (16, 64))
    rate = one_of("radio.rate_kbps", settings.rate_kbps, _RATES_KBPS)
    # The receiver has no tuning for a short preamble at a low rate.
    fitting = _PREAMBLES[(4, 1, 0)[rate] :]
    one_of("radio.preamble_symbols", preamble_symbols, fitting, " at %d kb/s" % settings.rate_kbps)
    preamble = _PREAMBLES.index(preamble_symbols)
    own_sfd = one_of("radio.sfd", settings.sfd, ("standard", "decawave"))
    one_of("radio.smart_power", settings.smart_power, (False, True))
    one_of("radio.correct_range_bias", settings.correct_range_bias, (False, True))

    wide = channel in (4, 7)
    tx_control, pulse_delay, pll, pll_tune, first_code = _CHANNEL_TUNING[band]
    codes: tuple = (first_code, first_code + 1)
    if prf:
        codes = (17, 18, 19, 20) if wide else (9, 10, 11, 12)
    code = codes[0] if settings.preamble_code is None else settings.preamble_code
    one_of(
        "radio.preamble_code", code, codes, " on channel %d at %d MHz" % (channel, settings.prf_mhz)
    )
    settings.preamble_code = code

    whole("radio.amplifier_db", settings.amplifier_db, 0, 40)
    settings.boosted = False
    tx_power = settings.tx_power
    if tx_power is None:
        tx_power = _default_power(settings, _SMART_POWER[prf][band])
    if settings.crystal_trim is not None:
        whole("radio.crystal_trim", settings.crystal_trim, 0, 31)
    whole("radio.tx_antenna_delay_ticks", settings.tx_antenna_delay_ticks, 0, 0xFFFF)
    whole("radio.rx_antenna_delay_ticks", settings.rx_antenna_delay_ticks, 0, 0xFFFF)

    sfd_symbols = (64, 16 if own_sfd else 8, 8)[rate]
    # A symbol lasts 508 or 496 cycles of 499.2 MHz, which is 2496 / 5.
    cycles = (preamble_symbols + sfd_symbols) * (508 if prf else 496)
    settings.preamble_us = (cycles * 5 + 2495) // 2496

    # What the SFD adds to the count of accumulated symbols (section 7.2.18).
    sfd_count = ((64, 5, 5), (82, 18, 10))[own_sfd][rate]
    settings.curves = _level_curves(prf, wide, sfd_count, settings.correct_range_bias)

    pac = (0, 0, 1, 1, 2, 3, 3, 3)[preamble]
    length_bits = (0x1, 0x5, 0x9, 0xD, 0x2, 0x6, 0xA, 0x3)[preamble]
    system = _HIRQ_POL | _DIS_DRXB | (0 if settings.smart_power else _DIS_STXP)
    link = channel | channel << 4 | (prf + 1) << 18 | code << 22 | code << 27
    values = [
        (reg.SYS_CFG, system | (0 if rate else _RXM110K)),
        (reg.LDE_REPC, _LDE_REPC[code - (1 if code < 17 else 5)] >> (0 if rate else 3)),
        (reg.LDE_CFG1, 0x6D),
        (reg.LDE_CFG2, 0x0607 if prf else 0x1607),
        (reg.FS_PLLCFG, pll),
        (reg.FS_PLLTUNE, pll_tune),
        (reg.RF_RXCTRLH, 0xBC if wide else 0xD8),
        (reg.RF_TXCTRL, tx_control),
        (reg.DRX_TUNE0B, ((0x0A, 0x01, 0x01), (0x16, 0x06, 0x02))[own_sfd][rate]),
        (reg.DRX_TUNE1A, 0x8D if prf else 0x87),
        (reg.DRX_TUNE1B, (0x64, 0x20, 0x20 if preamble else 0x10)[rate]),
        (reg.DRX_TUNE4H, 0x28 if preamble else 0x10),
        (reg.DRX_TUNE2, _DRX_TUNE2[prf][pac]),
        (reg.DRX_SFDTOC, preamble_symbols + 1 + sfd_symbols - (8 << pac)),
        (reg.AGC_TUNE1, 0x889B if prf else 0x8870),
        (reg.AGC_TUNE2, 0x2502A907),
        (reg.AGC_TUNE3, 0x0035),
        (reg.CHAN_CTRL, link | (_DECAWAVE_SFD if own_sfd else 0)),
        (reg.TX_FCTRL, rate << 13 | (prf + 1) << 16 | length_bits << 18 | _EMPTY_FRAME),
        (reg.TC_PGDELAY, pulse_delay),
        (reg.TX_POWER, whole("radio.tx_power", tx_power, 0, 0xFFFFFFFF)),
        (reg.TX_ANTD, settings.tx_antenna_delay_ticks),
        (reg.LDE_RXANTD, settings.rx_antenna_delay_ticks),
    ]
    if own_sfd:
        values.append((reg.SFD_LENGTH, sfd_symbols))
    if settings.amplifier_db:  # section 6.2: fine-grain sequencing would switch it within a frame
        values += ((reg.GPIO_MODE, _AMPLIFIER_PINS), (reg.PMSC_TXFSEQ, 0))
    settings.writes = compact([write(register, value) for register, value in values])
