import io
import random

import pytest

from host_tools.board.connection import BoardError, connect
from host_tools.board.remote import FOLDER, Remote
from host_tools.cli import ticker
from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import running_board
from tests.runtimes import needs_micropython


@pytest.fixture
def board(tmp_path):
    with running_board(tmp_path, fault=Fault.EMPTY_ROOM) as board, connect(board.port) as link:
        yield link


@needs_micropython
@pytest.mark.parametrize("has_deflate", [True, False])
def test_files_of_any_length_and_content_arrive_whole(board, has_deflate):
    noise = random.Random(1).randbytes
    files = {f"n{size}": noise(size) for size in (0, 249, 253, 254, 508, 2031, 4500)}
    files["controls"] = b"\x03\x04\x18\r\n" * 3000
    remote, printed = Remote(board, {}), []
    remote._compress = has_deflate
    remote.start_afresh(files)
    program = f"for n in {list(files)}: print(open('{FOLDER}/' + n).read(20000).hex())"
    remote.run(program, printed.append, lambda _: None)
    assert printed == [data.hex() for data in files.values()]
    with pytest.raises(BoardError, match="ImportError"):
        remote.run("import absent", print, lambda _: None)


@needs_micropython
def test_ctrl_c_on_the_host_leaves_a_board_that_answers(board):
    def interrupt(_request):
        raise KeyboardInterrupt

    remote = Remote(board, {"data": b"x"})
    remote.start_afresh()
    remote._serve = interrupt  # while the board waits for a piece, deaf to Ctrl-C
    with pytest.raises(KeyboardInterrupt):
        remote.run(f"open('{FOLDER}/data').read(1)", print, lambda _: None)
    assert board.evaluate("6 * 7") == 42


def test_a_pipe_gets_progress_only_after_a_silence(monkeypatch):
    now_s, pipe = 0, io.StringIO()
    monkeypatch.setattr(ticker.time, "monotonic", lambda: now_s)
    progress = ticker.Ticker(pipe)
    for now_s in range(14):
        progress.clear() if now_s == 7 else progress.show(f"at {now_s}")
    assert pipe.getvalue() == "at 5\nat 12\n"
