"""A virtual board served from a thread, and the ways a person would talk to it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import serial

from host_tools.board.connection import connect
from host_tools.sim.virtual_board.server import VirtualBoard

PATIENCE_S = 120  # reached only by a test that fails


@contextmanager
def running_board(folder, **options):
    """Takes the options of VirtualBoard."""
    board = VirtualBoard(folder, **options)
    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(board.serve)
        try:
            yield board
        finally:
            board.stop()
            serving.result()


def mpremote(board, *arguments, cwd=None):
    """What the stock mpremote command prints."""
    command = [sys.executable, "-m", "mpremote", "connect", board.port, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Terminal:
    def __init__(self, port):
        self.serial = port

    def type(self, keys, until=">>> "):
        """What the board prints, up to and with `until`."""
        self.serial.write(keys.encode())
        text = self.serial.read_until(until.encode()).decode()
        assert text.endswith(until), text
        return text

    def line_with(self, start, keys=""):
        self.type(keys, start)
        return start + self.type("", "\r\n").rstrip()

    def reboot(self):
        """Stop the program, soft-reset, and read up to where boot.py starts."""
        self.type("\x03\r\x01", "raw REPL; CTRL-B to exit\r\n>")
        self.type("\x02")
        self.type("\x04", "soft reboot\r\n")


@contextmanager
def terminal(board):
    with serial.Serial(board.port, timeout=PATIENCE_S) as port:
        yield Terminal(port)


def run_node_until(board, condition, most_s=3):
    """Run the node that main.py started until `condition`, or for so many simulated seconds."""
    with connect(board.port, soft_reset=False) as connection:
        connection.run(
            f"import time\nend = time.ticks_ms() + {1000 * most_s}\n"
            f"def done(): return {condition} or time.ticks_ms() > end\n"
            "node.run(lambda: time.ticks_ms() % 16 == 0 and done())"
        )


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
