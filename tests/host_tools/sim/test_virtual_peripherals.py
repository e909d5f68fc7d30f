import pytest
from pymavlink.dialects.v20 import common

from host_tools.board.connection import connect
from host_tools.sim.virtual_board.hardware import RESTING_PLACE_M, Fault
from tests.boards import mpremote, run_node_until, running_board
from tests.runtimes import needs_micropython

pytestmark = needs_micropython


def test_a_tag_reads_its_sensors_and_sends_mavlink(tmp_path, owl):
    with running_board(tmp_path) as board:
        parts = "--imu", "--barometer", "--mavlink"
        result = owl("deploy", "--port", board.port, "--board", "pico", "--tag", *parts)
        assert (result.code, result.err) == (0, "")
        run_node_until(board, "node.fix.valid and not node.imu.zeroing")
        run_node_until(board, "False", most_s=0.1)
        with connect(board.port, soft_reset=False) as connection:
            counters, force, pressure = connection.evaluate(
                "(node.status()['counters'], node.imu.sample[2], node.barometer.sample[0])"
            )
    assert (counters["imu_errors"], counters["barometer_errors"]) == (0, 0)
    assert force / 65536 == pytest.approx(9.81, abs=0.2)
    assert pressure / 256 == pytest.approx(101_301, abs=10)
    sent = common.MAVLink(None).parse_buffer(bytes(board.hardware.uart.sent))
    last = [each for each in sent if each.get_type() == "VISION_POSITION_ESTIMATE"][-1]
    east, north, up = RESTING_PLACE_M
    assert (last.x, last.y, last.z) == pytest.approx((north, east, -up), abs=0.3)


def test_the_buses_take_what_a_boards_do(tmp_path):
    program = """import machine, sys, time
uart, i2c = machine.UART(0, 10_000), machine.I2C(0)
print(uart.write("ab"), uart.write(b"cde", 1), uart.write(b"fghi", 1, 2), uart.txdone())
time.sleep_ms(5)
print(uart.txdone(), i2c.scan(), i2c.readfrom_mem(0x68, 0x75, 1))
sys.stdout.buffer.write("text")  # as mpremote did up to 1.28
"""
    with running_board(tmp_path, fault=Fault.EMPTY_ROOM) as board:
        assert mpremote(board, "exec", program) == "2 1 2 False\nTrue [104, 118] b'h'\ntext"
    assert board.hardware.uart.sent == b"abcgh"
