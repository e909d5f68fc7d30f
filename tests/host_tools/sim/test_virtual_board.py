import subprocess
import sys
from types import SimpleNamespace

import pytest

from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import mpremote, running_board, terminal
from tests.runtimes import needs_micropython

pytestmark = needs_micropython


@pytest.fixture
def board(tmp_path):
    with running_board(tmp_path / "flash", fault=Fault.EMPTY_ROOM, flash_kb=8) as board:
        yield board


def test_the_command_prints_its_port_first_and_keeps_its_files(tmp_path):
    start = "from host_tools.cli.main import main; main()"
    command = [sys.executable, "-c", start, "virtual-board", "--dir", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            board = SimpleNamespace(port=process.stdout.readline().strip())
            mpremote(board, "exec", "f = open('/note', 'w'); f.write('kept'); f.close()")
        finally:
            process.terminate()
    assert process.returncode == 0
    assert (tmp_path / "note").read_text() == "kept"


def test_an_unknown_fault_is_refused(owl):
    assert "expected one of absent" in owl("virtual-board", "--fault", "gremlins").err


def test_stock_mpremote_copies_lists_and_mounts(board, tmp_path):
    every_byte = bytes(range(256)) * 3
    (tmp_path / "data").write_bytes(every_byte)
    (tmp_path / "module.py").write_text("answer = 42\n")
    printed = mpremote(
        board,
        *("cp", "data", ":", "+", "ls", "+", "cp", ":data", "back", "+", "mount", "."),
        *("exec", "import module; print(module.answer, sum(open('data', 'rb').read()))"),
        cwd=tmp_path,
    )
    assert "768 data" in printed
    assert f"42 {sum(every_byte)}" in printed
    assert (tmp_path / "back").read_bytes() == every_byte


def test_a_raw_soft_reset_runs_boot_but_not_main(board):
    (board.folder / "boot.py").write_text("ran = ['boot']\n")
    (board.folder / "main.py").write_text("ran.append('main')\n")
    assert mpremote(board, "eval", "ran").strip() == "['boot']"
    with terminal(board) as person:
        person.reboot()
        person.type("")
        assert "['boot', 'main']" in person.type("ran\r")


def test_the_prompt_takes_blocks_and_ctrl_c_ends_a_busy_loop(board):
    with terminal(board) as person:
        person.reboot()
        person.type("")
        person.type("x = 12\x7f\r")
        person.type("if x:\r\tprint('go' + 'ing')\r\twhile True: x = 5\r\r", "going")
        assert "KeyboardInterrupt" in person.type("\x03")
        assert "\n5\r" in person.type("x\r")
        person.type("\x1b[A", ">>> x")
        assert "\n5\r" in person.type("\r")
        assert "firmware" not in person.type("1 / 0\r")


def test_time_passes_only_as_the_program_spends_it(board):
    program = "import time\nt = time.ticks_us()\n{}\nprint(time.ticks_diff(time.ticks_us(), t))"
    assert int(mpremote(board, "exec", program.format("sum(range(10**6))"))) < 10
    slept_us = int(mpremote(board, "exec", program.format("time.sleep_ms(50)")))
    assert slept_us == pytest.approx(50_000, abs=50)


def test_imported_sources_load_negative_words_as_a_board_does(board):
    source = "@micropython.viper\ndef first(words: ptr32) -> int:\n    return words[0]\n"
    (board.folder / "kernel.py").write_text(source)
    program = "import array, kernel; print(kernel.first(array.array('i', [-160])))"
    printed = mpremote(board, "exec", program, "cat", "kernel.py")
    assert printed == "-160\n" + source


def test_the_flash_fills_up(board):
    program = (
        "f = open('big', 'wb')\ntry:\n while 1: f.write(bytes(512))\nexcept OSError as e: print(e)"
    )
    assert mpremote(board, "exec", program).strip() == "28"
    assert (board.folder / "big").stat().st_size == 8192


def test_an_unfed_watchdog_resets_the_board_even_after_a_soft_reset(board):
    (board.folder / "boot.py").write_text("print('boot' + 'ed')\n")
    mpremote(board, "exec", "import machine; machine.WDT(timeout=100)", "soft-reset")
    with terminal(board) as person:
        person.type("import time; time.sleep(1)\r", "sleep(1)")
        person.type("", "booted")
    assert board.hard_resets == 1
