"""A node's status as a screen of text."""

from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from host_tools.analysis.slot_advice import slot_advice
from host_tools.board.connection import printable
from host_tools.replay.diagnosis import misplacement

Status = dict[str, Any]

_SILENT_S = 0.5
_LATE_SHARE = 0.25
_OUTLIER_SHARE = 0.1
_WIFI_TROUBLES = {
    "joining": "Wi-Fi: still joining the network.",
    "not found": "Wi-Fi: no 2.4 GHz network of that name is in range.",
    "refused": "Wi-Fi: the network refuses the password; deploy again to change it.",
}
_COLUMNS = (
    ("rate_hz", "rate Hz", ".0f"),
    ("level_dbm", "level dBm", ".1f"),
    ("distance_m", "distance m", ".2f"),
    ("residual_m", "residual m", "+.3f"),
    ("bias_m", "bias m", "+.3f"),
    ("outliers", "outliers", "d"),
)


def dashboard(status: Status) -> Group:
    anchors = sorted(status["anchors"].items(), key=lambda item: int(item[0]))
    columns = [each for each in _COLUMNS if any(each[0] in anchor for _, anchor in anchors)]
    table = Table(box=None, pad_edge=False)
    for title in ("anchor", *(title for _, title, _ in columns)):
        table.add_column(title, justify="right")
    table.add_column("health")
    for id_, anchor in anchors:
        cells = ("" if anchor.get(k) is None else format(anchor[k], form) for k, _, form in columns)
        health = anchor_health(anchor)
        if int(id_) in status.get("misplaced_anchors", ()):
            health = "misplaced"
        table.add_row(str(int(id_)), *cells, Text(health, "green" if health == "good" else "red"))
    loop, counters = status["loop_us"], status["counters"]
    counted = ", ".join(f"{name} {count}" for name, count in sorted(counters.items()) if count)
    return Group(
        *_headline(status),
        *(Text(words, "yellow") for words in _concerns(status)),
        Text(),
        table if anchors else Text("No anchor is heard.", "red"),
        Text(),
        Text(printable(counted)),
        Text(f"loop {loop['mean']} us mean, {loop['worst']} worst; {status['free_heap']} B free"),
    )


def anchor_health(anchor: dict[str, Any]) -> str:
    if anchor["age_s"] > _SILENT_S:
        return f"silent for {anchor['age_s']:.0f} s"
    if not anchor.get("in_sync", True):
        return "out of sync"
    if anchor.get("outliers", 0) > _OUTLIER_SHARE * anchor.get("used", 0):
        return "many outliers"
    return "good"


def _headline(status: Status) -> list[Text]:
    sync = status["sync"]
    if fix := status.get("fix"):
        verdict = ("valid", "bold green") if fix["valid"] else ("no valid fix", "bold red")
        axes = zip("xyz", fix["position_m"], fix["sigma_m"], strict=True)
        position = "   ".join(f"{name} {value:7.3f} ± {sigma:.3f}" for name, value, sigma in axes)
        promise = " in x and y" * bool(status.get("horizontal"))
        lines = [Text.assemble("Tag: ", verdict, promise, printable(f", {sync['phase']}"))]
        if sync["phase"] != "tracking":
            return lines
        return [*lines, Text(position + " m", "bold" if fix["valid"] else "dim")]
    style = "bold green" if sync["in_sync"] else "bold red"
    line = Text.assemble(f"Anchor {status['id']:d}: ", (printable(sync["state"]), style))
    if sync["in_sync"]:
        line.append(
            f"; reference {sync['reference']:d}, hops {sync['hops']:d}, "
            f"sigma {sync['sigma_m']:.3f} m, skew {sync['skew_ppm']:+.2f} ppm"
        )
    return [line]


def _concerns(status: Status) -> list[str]:
    known = status | status["sync"]
    concerns = []
    if known["radio"] != "up":
        concerns.append("The radio does not answer.")
    counters = status["counters"]
    if advice := slot_advice(status.get("schedule", {})):
        concerns.append(advice)
    elif counters.get("late_sends", 0) > _LATE_SHARE * counters.get("sent", 0):
        concerns.append("This anchor often misses its slot: its program polls it too seldom.")
    if trouble := _WIFI_TROUBLES.get(status.get("wifi", "")):
        concerns.append(trouble)
    reason = status.get("reason") or {}
    if reason:
        concerns.append(printable(f"{reason['words']} {reason['remedy']}"))
    if status.get("misplaced_anchors") and reason.get("name") != "wrong_site":
        concerns.append(misplacement([int(id_) for id_ in status["misplaced_anchors"]]))
    if known.get("anchors_flat") and not reason:
        concerns.append("The anchors lie in one plane, so the height is poorly known.")
    if known.get("duplicate_id") is not None:
        concerns.append(f"Two anchors have the id {known['duplicate_id']:d}.")
    if known.get("foreign_network") is not None:
        concerns.append(f"Network {known['foreign_network']:d} is also on the air.")
    return concerns
