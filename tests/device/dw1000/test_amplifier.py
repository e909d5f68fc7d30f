"""Modules with a power amplifier, against the chip model's reading of the limits."""

import pytest

from device.dw1000 import DW1000, RECEIVED, RadioSettings
from device.protocol import frames
from device.start.presets import AMPLIFIER_DB
from host_tools.sim.chip import ChipMisuse, Unit
from host_tools.sim.world import World


def is_heard(gain_db, **settings):
    world = World()
    sender = DW1000(*world.add_board("amplified", (0, 0, 0), Unit(amplifier_db=gain_db)).wires)
    listener = DW1000(*world.add_board("plain", (3, 0, 0)).wires)
    sender.begin(RadioSettings(**settings))
    listener.begin(RadioSettings(**settings | {"amplifier_db": 0}))
    listener.listen()
    sender.send(bytes(frames.LENGTH), frames.LENGTH)
    world.run(0.005)
    return listener.poll() == RECEIVED


def test_the_writes_are_those_of_decawaves_driver_at_the_least_power():
    writes = {each.hex(" ").upper() for each in RadioSettings(amplifier_db=AMPLIFIER_DB).writes}
    assert {"A6 00 40 05 00", "F6 26 00 00", "9E C0 C0 C0 C0"} <= writes


@pytest.mark.parametrize("channel", [1, 2, 3, 4, 5, 7])
@pytest.mark.parametrize("prf_mhz", [16, 64])
@pytest.mark.parametrize("gain_db", [1, 7, AMPLIFIER_DB])
@pytest.mark.parametrize("smart_power", [False, True])
def test_the_power_is_within_the_limit(channel, prf_mhz, gain_db, smart_power):
    settings = {"channel": channel, "prf_mhz": prf_mhz, "smart_power": smart_power}
    assert is_heard(gain_db, amplifier_db=gain_db, **settings)


def test_an_amplifier_that_is_not_switched_is_not_heard():
    assert not is_heard(AMPLIFIER_DB)


def test_a_plain_modules_power_is_too_much_for_it():
    with pytest.raises(ChipMisuse, match="above the limit"):
        is_heard(AMPLIFIER_DB, amplifier_db=AMPLIFIER_DB, tx_power=0x85858585)


@pytest.mark.parametrize("settings", [{"amplifier_db": 14}, {"preamble_symbols": 256}])
def test_settings_with_no_lawful_power_are_refused(settings):
    with pytest.raises(ValueError, match="least power is unlawful"):
        RadioSettings(**{"amplifier_db": AMPLIFIER_DB} | settings)
