import math

import pytest

from device.dw1000 import RadioSettings


def writes(**keywords):
    return [transaction.hex(" ").upper() for transaction in RadioSettings(**keywords).writes]


def test_the_defaults_write_the_manuals_values():
    assert {
        "84 00 12 04 00",  # SYS_CFG: IRQ high, one buffer, manual power
        "88 02 40 16 00",  # TX_FCTRL: 6.8 Mb/s, 64 MHz, 128 symbols
        "9F 55 00 48 4A",  # CHAN_CTRL: channel 5, code 9
        "9E 85 85 85 85",  # TX_POWER
        "E7 08 6B 00 3B 31",  # DRX_TUNE2
        "E7 20 81 00",  # DRX_SFDTOC
        "EE 84 50 F4 28",  # LDE_REPC
        "98 34 40",  # TX_ANTD
    } <= set(writes())


def test_loco_positioning_settings_write_bitcrazes_values():
    assert {"84 00 12 00 00", "9F 22 00 48 4A", "9E 67 47 27 07", "98 00 00"} <= set(
        writes(channel=2, smart_power=True, tx_antenna_delay_ticks=0)
    )


def test_a_given_power_is_written_as_it_is():
    assert "9E C0 C1 C2 C3" in writes(tx_power=0xC3C2C1C0)


@pytest.mark.parametrize(
    ("keywords", "with_crc", "expected_us"),
    [
        ({}, 12, 178.4),
        ({}, 41, 208.1),
        ({}, 42, 215.3),  # a second block of parity
        ({}, 127, 314.8),
        ({"prf_mhz": 16}, 12, 175.1),
        ({"rate_kbps": 850, "preamble_symbols": 256, "sfd": "decawave"}, 12, 446.0),
        ({"rate_kbps": 110, "preamble_symbols": 2048}, 12, 3503.1),
    ],
)
def test_air_time_is_never_short_and_within_two_microseconds(keywords, with_crc, expected_us):
    air_time_us = RadioSettings(**keywords).air_time_us(with_crc - 2)
    assert expected_us <= air_time_us <= math.ceil(expected_us) + 1


def test_the_preamble_precedes_the_timestamp_by_139_us():
    assert RadioSettings().preamble_us == 139


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channel": 6}, r"radio.channel must be one of \(1, 2, 3, 4, 5, 7\), not 6"),
        ({"channel": True}, "radio.channel"),
        ({"channel": "5"}, "radio.channel"),
        ({"prf_mhz": 32}, "radio.prf_mhz"),
        ({"rate_kbps": 6.8}, "radio.rate_kbps"),
        ({"preamble_symbols": 100}, "radio.preamble_symbols"),
        ({"rate_kbps": 110}, r"\(1024, 1536, 2048, 4096\) at 110 kb/s, not 128"),
        ({"rate_kbps": 850, "preamble_symbols": 64}, "at 850 kb/s, not 64"),
        ({"preamble_code": 3}, r"\(9, 10, 11, 12\) on channel 5 at 64 MHz"),
        ({"channel": 7, "preamble_code": 9}, r"\(17, 18, 19, 20\) on channel 7"),
        ({"prf_mhz": 16, "preamble_code": 1}, r"\(3, 4\) on channel 5 at 16 MHz"),
        ({"sfd": "dw"}, "radio.sfd"),
        ({"smart_power": "no"}, "radio.smart_power"),
        ({"correct_range_bias": 0}, "radio.correct_range_bias"),
        ({"tx_power": 1 << 32}, "radio.tx_power"),
        ({"crystal_trim": 32}, "radio.crystal_trim"),
        ({"tx_antenna_delay_ticks": -1}, "radio.tx_antenna_delay_ticks"),
        ({"rx_antenna_delay_ticks": 16436.5}, "radio.rx_antenna_delay_ticks"),
    ],
)
def test_unfit_settings_are_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        RadioSettings(**keywords)
