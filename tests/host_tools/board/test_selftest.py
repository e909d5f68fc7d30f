import json
from unittest.mock import Mock

import pytest

from host_tools.board.selftest import ARMING_TRANSFERS, RECEIVING_TRANSFERS, LoopFigures, judge_slot
from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import files_in, running_board
from tests.device.dw1000.test_driver import Link
from tests.runtimes import needs_micropython


@needs_micropython
def test_a_sound_board_passes_and_its_flash_stays_empty(tmp_path, owl):
    with running_board(tmp_path) as board:
        result = owl("selftest", "--port", board.port, "--board", "pico", "--json")
    report = json.loads(result.out)
    checks = {check["name"]: check for check in report["checks"]}
    assert [check for check in checks.values() if check["verdict"] != "ok"] == []
    assert checks["frames heard"]["words"].endswith("from anchors 0 1 2 3 4 5 6 7")
    transfer_us = float(checks["fast SPI"]["words"].split()[-2])
    assert transfer_us == pytest.approx(3 * 3 + 80 / 10.5, rel=0.05)  # three calls and ten bytes
    assert checks["allocation"]["words"] == "0 bytes per frame"
    assert [loop["differences"] for loop in report["loops"].values()] == [[], [], []]
    assert not board.hardware.board.chip.misuses
    assert files_in(tmp_path) == {}


@needs_micropython
@pytest.mark.parametrize(
    ("fault", "last_line"),
    [
        (Fault.ABSENT, "FAIL device id       radio absent"),
        (Fault.MISO_HIGH, "FAIL device id       MISO is stuck high"),
        (Fault.MISO_LOW, "FAIL device id       MISO is stuck low"),
        (Fault.SLOW_SPI_ONLY, "FAIL fast SPI        the radio works at 2 MHz but not faster"),
        (Fault.NO_IRQ, "FAIL IRQ line        IRQ is not connected"),
        (Fault.EMPTY_ROOM, "warn frames heard    0 frames and 0 errors in 250 ms: no anchor is on"),
    ],
)
def test_faults_are_told_apart(tmp_path, owl, fault, last_line):
    with running_board(tmp_path, fault=fault) as board:
        result = owl("selftest", "--port", board.port, "--board", "pyboard", "--radio-only")
    assert result.out.splitlines()[-1].startswith(last_line)
    assert result.code == last_line.startswith("FAIL")


@needs_micropython
def test_the_wiring_comes_from_the_boards_configuration(tmp_path, owl):
    with running_board(tmp_path) as board:
        assert "give --board, or --no-radio" in owl("selftest", "--port", board.port).err
        config = {"role": "tag", "network": 2, "pins": {"spi": 1, "cs": 9, "irq": 8, "rst": 7}}
        (tmp_path / "owl.json").write_text(json.dumps(config))
        assert "of network 1 and not 2" in owl("selftest", "--port", board.port, "--radio-only").out


def test_a_slow_board_is_advised_a_longer_slot():
    def figures(worst_us, to_arm_us):
        return LoopFigures([], 0, worst_us, 0, to_arm_us, 0, 0, 0, 0, 0, 1)

    both = {"tag": figures(850, 0), "anchor": figures(0, 500)}
    assert judge_slot(both, 1000, 10).verdict == "ok"
    assert "slot_us = 1500" in judge_slot(both, 1000, 60).words
    assert "slot_us = 1500" in judge_slot({"tag": figures(1300, 0)}, 1000, 10).words
    assert "at least 1022 us" in judge_slot({"anchor": figures(0, 700)}, 1000, None).words


def test_the_slot_allows_for_every_transfer_that_the_driver_makes():
    link = Link()
    link.a.send(b"ping", 4)
    link.world.run(0.001)
    spi = link.board_b.spi
    spi.exchange = Mock(wraps=spi.exchange)
    link.b.poll()
    assert spi.exchange.call_count == RECEIVING_TRANSFERS
    link.b.answer_at(b"pong", 4, (link.b.rx[1] + 100) & 0xFFFFF, 0)
    assert spi.exchange.call_count == RECEIVING_TRANSFERS + ARMING_TRANSFERS + 2  # length, late
