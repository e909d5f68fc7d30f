"""What `tag.status()` says beyond any node's. It reads the private buffers, and allocates."""

from device.estimation import layout, reasons
from device.fixed import TICKS_MASK
from device.protocol import timebase
from device.roles import anchor_row
from device.roles import pace as slots
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from typing import Any

    from device.roles.locator import Locator

_PHASES = const(("waiting for anchors", "searching", "tracking"))
_FRAME_COUNTERS = const(
    "foreign malformed other_network out_of_sync other_reference bad_stamps clock_starts"
)
_PPM_PER_SKEW = 4 / 65536 / 1.07546 / 299.792  # see timebase.SKEW


def describe_tag(tag: "Any", status: dict) -> None:
    """Add the tag's own entries to a node's status."""
    counters = status["counters"]
    status["role"] = "tag"
    status["anchors"] = _heard(tag._pace)
    describe_locator(tag.locator, status)
    describe_fix(tag.locator, tag._pace[slots.NOW_US], status)
    counters["shed"] = tag._pace[slots.SHED]
    if tag._wires is not None:
        _, sensors, outputs = tag._wires
        for kind, sensor, *_ in sensors:
            counters[kind.key + "_errors"] = sensor.errors
        for key, output in outputs:
            counters[key + "_skipped"] = output.skipped
            if hasattr(output, "STATES"):
                status[key] = output.STATES[output.state]


def describe_fix(locator: "Locator", now_us: int, status: dict) -> None:
    """Add "reason", which is None for a valid fix, "misplaced_anchors" and "horizontal"."""
    # Not at the top: a small heap has room to unpack only one module at a time.
    from device.roles.advice import advise, blamed

    status["horizontal"] = locator.settings["horizontal"]
    status["misplaced_anchors"] = blamed(locator, reasons.WRONG_SITE)
    status["reason"] = None
    if reason := locator.reason(now_us):
        anchors = blamed(locator, reason)
        name, words, remedy = advise(reason, anchors)
        status["reason"] = {"name": name, "words": words, "remedy": remedy, "anchors": anchors}


def describe_locator(locator: "Locator", status: dict) -> None:
    """Add "sync" to a status, and add to its "counters" and "anchors"."""
    w = locator._filter.w
    anchors = status["anchors"]
    status["counters"]["searches"] = w[layout.RESETS]
    status["sync"] = sync = {
        "phase": _PHASES[w[layout.PHASE]],
        "anchors_used": w[layout.ACTIVE],
        "anchors_flat": bool(w[layout.FLAT])
        or w[layout.VERDICT] in (reasons.HEIGHT, reasons.TWO_PLACES),
        "misfit": w[layout.MISFIT] / 32768,
    }
    if locator.settings["inertial"] is not None and locator.settings["estimator"] == "default":
        from device.estimation.inertial.status import describe

        status["inertial"] = describe(*locator._filter.buffers()[:2])
    row = int32s(anchor_row.WORDS)
    index = 0
    while locator.anchor_row(index, row):
        if row[anchor_row.ID] in anchors:
            anchors[row[anchor_row.ID]].update(
                residual_m=row[anchor_row.RESIDUAL_MM] / 1000,
                bias_m=row[anchor_row.BIAS_MM] / 1000,
                used=row[anchor_row.USED],
                outliers=row[anchor_row.OUTLIERS],
            )
        index += 1
    if locator._loco:
        for anchor, skew_ppm in locator._loco.skews_ppm():
            if anchor in anchors:
                anchors[anchor]["skew_ppm"] = skew_ppm
        return
    base = locator._base
    locked = base[timebase.LOCKED]
    sync["reference"] = base[timebase.FOLLOWING] if locked else None
    sync["skew_ppm"] = base[timebase.SKEW] * _PPM_PER_SKEW if locked else None
    sync["foreign_network"] = base[timebase.NEIGHBOUR] if base[timebase.NEIGHBOUR] >= 0 else None
    for index, name in enumerate(_FRAME_COUNTERS.split()):
        status["counters"][name] = base[timebase.FOREIGN + index]


def _heard(pace: "Any") -> dict:
    anchors = {}
    for at in range(slots.ROWS, slots.WORDS, slots.ROW_WORDS):
        if pace[at + slots.ROW_ID]:
            age_us = (pace[slots.NOW_US] - pace[at + slots.ROW_HEARD_US]) & TICKS_MASK
            interval_us = pace[at + slots.ROW_INTERVAL_US]
            current = interval_us and age_us < slots.SILENCE_US
            anchors[pace[at + slots.ROW_ID] - 1] = {
                "rate_hz": 1e6 / interval_us if current else 0,
                "age_s": min(age_us, slots.OLDEST_US) / 1e6,
                "level_dbm": pace[at + slots.ROW_LEVEL] / 256,
            }
    return anchors
