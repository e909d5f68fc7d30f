"""Every driver in the table of radios does what device/radio.py describes."""

import ast
import inspect
from pathlib import Path

import pytest

from device import radio as contract
from device.start.radios import RADIOS, radio_driver
from device.viper import int32s
from host_tools.sim import faults
from host_tools.sim.world import World

PROTOCOLS = {
    node.name: node
    for node in ast.walk(ast.parse(Path(contract.__file__).read_text(encoding="utf-8")))
    if isinstance(node, ast.ClassDef)
}
MESSAGE = bytearray(b"who goes there")
LEAD_HI = 300  # 5 ms


@pytest.fixture(params=RADIOS)
def driver(request):
    return radio_driver({"chip": request.param})


def started(world, driver, name, x_m=0):
    radio = driver(*world.add_board(name, (x_m, 0, 0)).wires)
    radio.begin(driver.Settings())
    return radio


def test_it_has_every_call_and_attribute(driver):
    radio = started(World(), driver, "a")
    for protocol, thing in (("Radio", radio), ("Settings", radio.settings)):
        for member in PROTOCOLS[protocol].body:
            if isinstance(member, ast.AnnAssign):
                assert hasattr(thing, member.target.id)
            elif isinstance(member, ast.FunctionDef):
                found = inspect.signature(getattr(thing, member.name)).parameters
                assert list(found) == [argument.arg for argument in member.args.args[1:]]
    assert (len(radio.rx), len(radio.frame)) == (contract.RX_WORDS, 128)


def test_unfit_settings_and_an_absent_chip_raise_what_the_roles_catch(driver):
    with pytest.raises(ValueError):
        driver.Settings(channel=99)
    world = World()
    radio = started(world, driver, "a")
    assert radio.healthy()
    faults.miswire(world, ["a"], "absent", 1.0)
    assert not radio.healthy()
    with pytest.raises(driver.Error):
        radio.begin(driver.Settings())


def test_events_and_a_receptions_fields_mean_what_the_roles_take_them_for(driver):
    world = World()
    sender, listener = started(world, driver, "a"), started(world, driver, "b", 3)
    listener.listen()
    assert listener.poll() == contract.NOTHING
    clock = int32s(contract.CLOCK_WORDS)
    sender.read_time(clock)
    assert sender.send_at(MESSAGE, len(MESSAGE), (clock[contract.CLOCK_HI] + LEAD_HI) % 2**20, 0)
    listener.read_time(clock)
    world.run(0.05)
    assert (sender.poll(), listener.poll()) == (contract.SENT, contract.RECEIVED)
    rx = listener.rx
    assert listener.frame[: rx[contract.RX_LENGTH]] == MESSAGE
    waited_hi = (rx[contract.RX_STAMP_HI] - clock[contract.CLOCK_HI]) % 2**20
    assert waited_hi == pytest.approx(LEAD_HI, abs=20)
    assert 0 <= rx[contract.RX_STAMP_LO] < 2**20
    assert -100 << 8 < rx[contract.RX_FIRST_PATH_LEVEL] < rx[contract.RX_LEVEL] < -50 << 8
