"""From a configuration to a running node. Nothing here touches `machine` until it is called."""

import gc

from device.start.heap import packed
from device.unloading import unload
from device.viper import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

# A tag's link takes 22 KB, and `status()` at the prompt 6 KB. With less, a host brings link.lean.
_LINK_BYTES = const(36_000)


def build_node(config: "dict | None" = None) -> "Any":
    """The anchor or tag of `config`, by default of owl.json, listening and ready to be polled."""
    return packed(_build, _settled(config))


def start_node() -> "Any":
    """As `build_node`, but it says in one line how that went, and gives None after a failure.

    A radio that does not answer is no such failure: the node keeps trying it.
    """
    try:
        config = _settled(None)
        node = packed(_build_linked, config)
    except Exception as error:
        cause = str(error) or type(error).__name__
        if isinstance(error, ImportError) or ".mpy" in cause:
            cause += ": the board must be deployed again"
        print("owl: cannot start:", cause)
        return None
    if node.radio_error:
        print("owl: cannot start: %s; it keeps trying" % node.radio_error)
        return node
    name = "tag" if config["role"] == "tag" else "anchor %d" % config["id"]
    print("owl: %s started on network %d" % (name, config["network"]))
    return node


def guard(config: "dict | None" = None) -> "Any":
    """Start the watchdog, if the configuration asks for one."""
    timeout_ms = (config or _settled(None))["watchdog_ms"]
    if timeout_ms is None:
        return None
    from device.start.watchdog import start_watchdog

    return start_watchdog(timeout_ms)


def _settled(config: "dict | None") -> dict:
    """The checked configuration. The modules that check it then give their heap back."""
    from device.start.config import check_wiring, complete, load

    config = load() if config is None else check_wiring(complete(config))
    unload("start.config", "start.presets", "start.radios", "roles.parts")
    return config


def _build(config: dict) -> "Any":
    from device.start.processor import run_at_full_speed
    from device.start.wiring import build_role

    run_at_full_speed()
    unload("start.processor")
    node = build_role(config)
    unload("start.wiring")
    node.watchdog = guard(config)
    return node


def _build_linked(config: dict) -> "Any":
    """Only Owl's own main.py gives the serial port to the node. A user's program may need it."""
    node = _build(config)
    gc.collect()
    if config["role"] == "anchor" or gc.mem_free() >= _LINK_BYTES:  # type: ignore[attr-defined]
        from device.link.server import Link

        node.link = Link(node, config)
        unload("link.mirror")
    return node
