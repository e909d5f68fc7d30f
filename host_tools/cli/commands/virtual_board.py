"""`owl virtual-board`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path | None,
        typer.Option("--dir", help="Keep the board's files here. By default they are temporary."),
    ] = None,
    moving: Annotated[
        bool, typer.Option("--moving", help="Carry a tag round the paper's square.")
    ] = False,
    fault: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="absent, miso-high, miso-low, no-irq, slow-spi-only, empty-room, no-sensors "
            "or no-wifi.",
        ),
    ] = None,
    flash_kb: Annotated[int, typer.Option(min=1, help="The size of its flash.")] = 1408,
    baud: Annotated[
        int | None, typer.Option(min=9600, help="Be as slow to reach as a UART, such as 115200.")
    ] = None,
) -> None:
    """Serve a MicroPython board with a simulated radio. The first line is its serial port."""
    import os
    import signal
    from tempfile import TemporaryDirectory

    from host_tools.errors import OwlError

    if os.name != "posix":
        raise OwlError("the virtual board needs Linux or macOS")

    from host_tools.sim.virtual_board.hardware import RESTING_PLACE_M, Fault
    from host_tools.sim.virtual_board.server import VirtualBoard

    if fault is not None and fault not in list(Fault):
        raise OwlError(f"--fault {fault!r}: expected one of {', '.join(Fault)}")
    with TemporaryDirectory(prefix="owl-board-") as scratch:
        board = VirtualBoard(
            folder or Path(scratch),
            fault=Fault(fault) if fault else None,
            moving=moving,
            flash_kb=flash_kb,
            baud=baud,
        )
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: board.stop())
        place = (
            "goes round a square" if moving else "rests at {}, {}, {} m".format(*RESTING_PLACE_M)
        )
        print(board.port)
        print(f"As a tag it {place} in the paper's room. Ctrl-C ends it.")
        print(f"Its UART sends to {board.uart_port}, and its Wi-Fi to loopback.", flush=True)
        board.serve()
