"""Receive timestamps, with the chip's replies altered on their way to the driver."""

import pytest

from device.dw1000 import DW1000, RX_ERROR
from host_tools.sim.manual import LDEDONE
from tests.device.dw1000.test_driver import WRAP, Link

SYS_STATUS, RX_TIME = 0x0F, 0x15


def link_altering(register, alter, distance_m=5.0):
    """`alter` changes in place the bytes that radio `b` reads from the start of the register."""
    link = Link(distance_m, begin=False)
    spi = link.board_b.spi

    def write_readinto(request, reply):
        reply[:] = spi.exchange(bytes(request))
        if request[0] == register:
            alter(memoryview(reply)[1:])

    spi.write_readinto = write_readinto
    link.b = DW1000(*link.board_b.wires)
    link.begin()
    return link


@pytest.mark.parametrize(("distance_m", "direction"), [(2.0, 1), (15.0, -1)])
@pytest.mark.parametrize("stamp", [5 << 20, (5 << 20) - 1, 0, WRAP - 1])
def test_the_range_bias_carries_and_borrows_across_halves_and_wrap(distance_m, direction, stamp):
    def set_stamp(value):
        value[:5] = stamp.to_bytes(5, "little")

    link = link_altering(RX_TIME, set_stamp, distance_m)
    link.carry(link.a, link.b)
    high, low = link.b.rx[1:3]
    assert 0 <= high < 1 << 20 and 0 <= low < 1 << 20
    correction = ((high << 20 | low) - stamp) * direction % WRAP
    assert 5 < correction < 50  # ticks of 4.7 mm


def test_a_good_frame_whose_first_path_was_not_found_is_an_error():
    def clear_ldedone(value):
        value[1] &= ~(LDEDONE >> 8)

    link = link_altering(SYS_STATUS, clear_ldedone)
    link.a.send(b"ping", 4)
    link.world.run(0.001)
    assert link.b.poll() == RX_ERROR
