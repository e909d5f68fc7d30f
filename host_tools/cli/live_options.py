"""The sources that `owl follow` and `owl view` share."""

from typing import Annotated

import typer

from device.outputs.datagram import DEFAULT_PORT

Ports = Annotated[
    list[str] | None,
    typer.Option(
        "--port",
        metavar="[NAME=]PORT",
        help="A tag's serial port, or id: and its USB serial number. Repeat it for more tags.",
    ),
]
Udp = Annotated[
    str | None,
    typer.Option(
        "--udp",
        metavar="[HOST:]PORT",
        help=f"Listen here for tags on Wi-Fi. They send to {DEFAULT_PORT} unless told otherwise.",
    ),
]
