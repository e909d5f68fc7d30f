"""What start-up asks of `machine` on each port."""

import importlib
import sys
from unittest.mock import Mock

import pytest

from device.roles.parts import chosen
from device.start.config import complete
from device.start.processor import run_at_full_speed


@pytest.fixture
def machine(monkeypatch):
    monkeypatch.setitem(sys.modules, "machine", Mock())
    yield sys.modules["machine"]
    sys.modules.pop("device.start.buses", None)


@pytest.mark.parametrize(
    ("port", "asked"), [("esp32", [240_000_000]), ("rp2", []), ("pyboard", [])]
)
def test_only_an_esp32_is_sped_up_and_one_that_refuses_goes_on(machine, monkeypatch, port, asked):
    monkeypatch.setattr(sys, "platform", port)
    machine.freq.side_effect = ValueError
    run_at_full_speed()
    assert [call.args[0] for call in machine.freq.call_args_list] == asked


@pytest.mark.parametrize(("port", "timeout_us"), [("esp32", 20_000), ("rp2", 2000)])
def test_the_i2c_timeout_is_two_of_the_ports_ticks(machine, monkeypatch, port, timeout_us):
    monkeypatch.setattr(sys, "platform", port)
    config = complete({"role": "tag", "board": "pico", "imu": {}})
    importlib.import_module("device.start.buses").build_parts(chosen(config), config)
    assert machine.I2C.call_args.kwargs["timeout"] == timeout_us
