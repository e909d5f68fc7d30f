import math
from array import array
from random import Random

import pytest

from device import radio
from device.dw1000 import RadioSettings, levels
from host_tools.runtimes.checked import CheckedDevice
from tests.device.declared import outside

MM_PER_TICK = 4.69176


@pytest.fixture(scope="module")
def assess():
    kernel = CheckedDevice().module("device.dw1000.levels").assess

    def run(settings, symbols, power, amplitude):
        rx = array("i", [0] * 5)
        bias_ticks = kernel(settings.curves, symbols, power, 3 * (amplitude >> 2) ** 2, rx)
        assert not outside("device.dw1000.levels", "RX_WORDS", [0, 0, 0, *rx[3:]])
        return rx[3] / 256, rx[4] / 256, bias_ticks * MM_PER_TICK

    return run


def power_showing(dbm, prf_mhz, symbols):
    return round(10 ** ((dbm + {16: 113.77, 64: 121.74}[prf_mhz]) / 10) * symbols**2 / 2**17)


@pytest.mark.parametrize(("prf_mhz", "constant_db"), [(16, 113.77), (64, 121.74)])
def test_weak_levels_follow_the_manuals_formulas(assess, prf_mhz, constant_db):
    settings, random = RadioSettings(prf_mhz=prf_mhz), Random(1)
    for _ in range(200):
        symbols, amplitude = random.randint(500, 4095), random.randint(1000, 65535)
        power = power_showing(random.uniform(-105, -91), prf_mhz, symbols)
        level, first_path, _ = assess(settings, symbols, power, amplitude)
        scale_db = 20 * math.log10(symbols) + constant_db
        assert level == pytest.approx(10 * math.log10(power * 2**17) - scale_db, abs=0.08)
        assert first_path == pytest.approx(10 * math.log10(3 * amplitude**2) - scale_db, abs=0.1)


@pytest.mark.parametrize(
    ("channel", "prf_mhz", "shown_dbm", "true_dbm", "bias_mm"),
    [
        (5, 64, -93, -93, 81),
        (5, 64, -85.5, -85, 49),
        (5, 64, -80, -75, -27),
        (5, 64, -70, -65, -100),
        (5, 16, -84, -75, -84),
        (7, 64, -85.5, -85, 175),
        (4, 16, -87, -85, 254),
    ],
)
def test_the_bias_is_looked_up_at_the_true_level(
    assess, channel, prf_mhz, shown_dbm, true_dbm, bias_mm
):
    settings = RadioSettings(channel=channel, prf_mhz=prf_mhz)
    level, _, bias = assess(settings, 128, power_showing(shown_dbm, prf_mhz, 128), 1000)
    assert level == pytest.approx(true_dbm, abs=0.2)
    assert bias == pytest.approx(bias_mm, abs=5)


def test_saturation_leaves_the_first_paths_distance_below_the_level(assess):
    power = power_showing(-80, 64, 128)
    amplitude = round(math.sqrt(power * 2**17 / 3 / 10))
    level, first_path, _ = assess(RadioSettings(), 128, power, amplitude)
    assert level - first_path == pytest.approx(10, abs=0.1)


def test_the_correction_can_be_turned_off(assess):
    assert assess(RadioSettings(correct_range_bias=False), 128, 3000, 1000)[2] == 0


@pytest.mark.parametrize("symbols", [-82, 0, 1, 4095])
@pytest.mark.parametrize("reading", [0, 65535])
def test_nonsense_readings_give_a_bias_within_the_table(assess, symbols, reading):
    level, _, bias = assess(RadioSettings(channel=7, prf_mhz=16), symbols, reading, reading)
    assert -120 <= level <= -65
    assert -280 < bias < 360


@pytest.mark.parametrize("channel", [5, 7])
@pytest.mark.parametrize("prf_mhz", [16, 64])
@pytest.mark.parametrize("sfd", ["standard", "decawave"])
def test_the_curves_are_filled_as_they_are_declared(channel, prf_mhz, sfd):
    curves = RadioSettings(channel, prf_mhz, 110, 1024, sfd=sfd).curves
    assert len(curves) == levels.CURVES_WORDS
    assert not outside("device.dw1000.levels", "CURVES_WORDS", curves)


def test_the_driver_reports_a_frame_in_the_slots_that_the_roles_read():
    def slots(module):
        return {name: value for name, value in vars(module).items() if name.startswith("RX_")}

    assert slots(levels) | {"RX_ERROR": radio.RX_ERROR} == slots(radio)
