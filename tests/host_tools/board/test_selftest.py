import json

import pytest

from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import files_in, running_board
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
    assert [loop["differences"] for loop in report["loops"].values()] == [[]] * 4
    assert "reference" in report["loops"]
    assert not board.hardware.board.chip.misuses
    assert files_in(tmp_path) == {}
    # An ESP32 takes up to 10 ms to notice its input, and its USB bridge adds a few.
    carried_bytes, round_trips = board.traffic
    assert carried_bytes * 10 / 115_200 + round_trips * 0.015 < 100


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
    steps = [
        line for line in result.out.splitlines() if line.split()[1] != "slot" and line[0] != "."
    ]
    assert steps[-1].startswith(last_line)
    assert (" slot " in result.out) == (fault in (Fault.NO_IRQ, Fault.EMPTY_ROOM))
    assert result.code == last_line.startswith("FAIL")


@needs_micropython
def test_the_wiring_comes_from_the_boards_configuration(tmp_path, owl):
    with running_board(tmp_path) as board:
        assert "give --board, or --no-radio" in owl("selftest", "--port", board.port).err
        config = {"role": "tag", "network": 2, "pins": {"spi": 1, "cs": 9, "irq": 8, "rst": 7}}
        (tmp_path / "owl.json").write_text(json.dumps(config))
        assert "of network 1 and not 2" in owl("selftest", "--port", board.port, "--radio-only").out


@needs_micropython
@pytest.mark.parametrize(
    ("fault", "line"),
    [
        (None, "ok   imu             answers; a reading takes 38"),  # 17 bytes at 400 kHz
        (Fault.NO_SENSORS, "warn imu             at I2C address 0x68 nothing answers"),
    ],
)
def test_the_configured_sensors_are_tried_and_count_in_the_verdict(tmp_path, owl, fault, line):
    config = {"role": "tag", "board": "pico", "imu": {"rate_hz": 250}}
    (tmp_path / "owl.json").write_text(json.dumps(config))
    with running_board(tmp_path, fault=fault) as board:
        result = owl("selftest", "--port", board.port, "--radio-only")
    assert line in result.out
    assert result.out.splitlines()[-1].startswith("ok   tag's load      this tag is busy at least")


@needs_micropython
@pytest.mark.sweep
def test_it_all_passes_through_a_uart_and_shows_progress(tmp_path, owl):
    config = {"role": "tag", "board": "esp32-uwb-pro", "imu": {}, "barometer": {}, "mavlink": {}}
    (tmp_path / "owl.json").write_text(json.dumps(config))
    with running_board(tmp_path, baud=115_200) as board:
        result = owl("selftest", "--port", board.port)
    assert not board.port.startswith("/dev/pts")
    assert result.code == 0
    assert "ok   tag, as set up" in result.out
    assert "KB sent" in result.out
