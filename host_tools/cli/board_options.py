"""Options that the board commands share."""

from typing import Annotated

import typer

from device.start.presets import PRESETS

PORT_HELP = "A serial port, or id: and a USB serial number."
Port = Annotated[str, typer.Option("--port", metavar="PORT", help=PORT_HELP)]
Preset = Annotated[str | None, typer.Option("--board", metavar="PRESET", help=", ".join(PRESETS))]
Pins = Annotated[
    str | None,
    typer.Option(metavar="NAME=PIN,...", help="Pins other than the preset's, such as cs=5,irq=6."),
]
