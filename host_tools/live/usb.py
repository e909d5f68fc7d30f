"""Messages from a tag on a serial port."""

from collections.abc import Callable
from threading import Event
from typing import Any

from host_tools.board.tether import watch
from host_tools.errors import OwlError
from host_tools.live.codec import encode
from host_tools.live.messages import Anchor, Fix, Health


def read_port(port: str, rate_hz: int, take: Callable[[bytes], None], stop: Event) -> None:
    """Hand each datagram of the tag to `take`, until `stop` is set."""
    count = 0

    def on_status(status: dict[str, Any]) -> bool:
        nonlocal count
        if not (fix := status.get("fix")):
            raise OwlError(f"{port}: this board is an anchor, and only a tag has fixes")
        state = [*fix["position_m"], 0, 0, 0, *fix["sigma_m"]]
        reason = 0 if fix["valid"] else 3
        take(encode(Fix._make(["", count / 10, *state, fix["valid"], reason]), count))
        anchors = tuple(
            Anchor._make(
                [int(id_), *(mm / 1000 for mm in each["position_mm"])]
                + [each[key] for key in ("rate_hz", "level_dbm", "residual_m", "age_s")]
                + [False, False]
            )
            for id_, each in status["anchors"].items()
            if "position_mm" in each
        )
        take(encode(Health("", count / 10, anchors)))
        count += 1
        return stop.is_set()

    watch(port, on_status, 0.1)
