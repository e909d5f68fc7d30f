"""Tests the IRQ wire of a board that has Owl installed, without transmitting."""

from typing import Any

from host_tools.board.connection import BoardError, Connection

# An idle chip holds IRQ low. With HIRQ_POL, bit 9 of SYS_CFG, cleared, it holds it high.
_PROGRAM = """import time
from device.start.wiring import build_radio
from device.dw1000.diagnostics import read_register, write_register
radio = build_radio({config!r})
radio.begin(radio.Settings())
usual = read_register(radio, 'SYS_CFG')
for value in (usual, usual ^ 1 << 9) * 2 + (usual,):
 write_register(radio, 'SYS_CFG', value)
 time.sleep_ms(1)
 print(radio.irq(), end='')
"""


def irq_fault(board: Connection, config: dict[str, Any]) -> str | None:
    """What is wrong with the line, if anything. A radio that is silent is main.py's to report."""
    board.enter(soft_reset=True)  # boot.py may have imported the modules that were there before
    try:
        levels = board.run(_PROGRAM.format(config={"pins": config["pins"]}))[-5:]
    except BoardError:
        return None
    if levels == "01010":
        return None
    does = {"00000": "stays low", "11111": "stays high"}.get(levels, "floats")
    return (
        f"the IRQ line is dead: pin {config['pins']['irq']} {does} whatever the radio signals, "
        "so no frame will be heard; check that wire"
    )
