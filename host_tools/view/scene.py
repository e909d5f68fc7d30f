"""What the page is told. It asks for the state again and again, so the server knows no viewers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from device.estimation import reasons
from device.roles.advice import advise
from host_tools.live.messages import Anchor, Fix
from host_tools.recordings.anchor_ids import as_written, on_air
from host_tools.recordings.layout import Point

Json = dict[str, Any]

TRAIL_S = 60
TRAIL_STEP_S = 0.1
GONE_S = 2.0  # a tag that has been quiet for longer is shown as gone
NO_REASON_KEPT = -1

_SILENT_S = 0.5
_NOWHERE_SIGMA_M = 3.0  # an estimate as vague as this is not drawn
_UNEXPLAINED = ("A track does not say why.", "View the recording that it was made from.")


class Question(NamedTuple):
    since_s: float = -math.inf  # the page has the trails up to here
    at_s: float = 0.0  # the moment of a recording
    tag: str | None = None  # whose view of the anchors is wanted; by default everyone's


class Scene(Protocol):
    def setup(self) -> Json:
        """What does not change: `title`, `note`, and for a recording `recording`."""

    def state(self, question: Question) -> Json:
        """`now_s`, `tags` and `anchors`; if live, also `notice` and `dropped`."""


def is_trail_step(from_s: float, to_s: float) -> bool:
    return abs(to_s - from_s) > 0.99 * TRAIL_STEP_S


def describe_tag(
    fix: Fix, quiet_s: float, trail: Sequence[Sequence[float]], anchors: Sequence[Anchor]
) -> Json:
    """A point of `trail` is t, x, y, z, and whether a line leads to it from the one before."""
    state, words, remedy = "valid", "", ""
    if quiet_s > GONE_S:
        state = "gone"
    elif not fix.valid:
        state = "invalid"
        words, remedy = _explain(fix.reason, anchors)
    is_somewhere = fix.valid or max(fix.sx, fix.sy) < _NOWHERE_SIGMA_M
    return {
        "name": fix.tag,
        "state": state,
        "position": _rounded(fix.x, fix.y, fix.z) if is_somewhere else None,
        "sigma": _rounded(fix.sx, fix.sy, fix.sz),
        "speed": round(math.hypot(fix.vx, fix.vy, fix.vz), 2),
        "quiet_s": int(quiet_s),
        "words": words,
        "remedy": remedy,
        "trail": trail,
    }


def with_heard(places: Mapping[int, Point], heard: Mapping[int, Point]) -> dict[int, Point]:
    """A site's anchor with an id over 31 may be heard under the number that it was deployed as."""
    numbers = on_air(places)
    known = {
        numbers[id_] if numbers[id_] in heard and id_ not in heard else id_: place
        for id_, place in places.items()
    }
    return known | dict(heard)  # an id that is already there keeps its name


def describe_anchors(
    places: Mapping[int, Point], views: Sequence[Sequence[Anchor]], quiet: str = "silent"
) -> list[Json]:
    """Each of `views` is what one tag says of the anchors."""
    reports: dict[int, list[Anchor]] = {id_: [] for id_ in sorted(places)}
    for view in views:
        for anchor in view:
            reports[anchor.id].append(anchor)
    return [
        {"id": as_written(id_), "position": _rounded(*places[id_])}
        | (_health(each, quiet) if views else {"grade": "unknown", "health": "no report"})
        for id_, each in reports.items()
    ]


def _health(reports: list[Anchor], quiet: str) -> Json:
    if any(each.left_out for each in reports):
        return {"grade": "bad", "health": "wrong position"}
    heard = [each for each in reports if each.age_s <= _SILENT_S]
    if not heard:
        return {"grade": "bad", "health": quiet if reports else "not heard"}
    grade, health = "good", "good"
    if blocked := sum(each.blocked for each in heard):
        grade = "poor"
        health = "blocked" if blocked == len(heard) else f"blocked for {blocked} of {len(heard)}"
    return {
        "grade": grade,
        "health": health,
        "rate_hz": max(each.rate_hz for each in heard) or None,
        "level_dbm": max((each.level_dbm for each in heard if each.level_dbm), default=None),
        "residual_m": round(max(heard, key=lambda each: abs(each.residual_m)).residual_m, 3),
    }


def _explain(reason: int, anchors: Sequence[Anchor]) -> tuple[str, str]:
    if reason == NO_REASON_KEPT:
        return _UNEXPLAINED
    is_site = reason == reasons.WRONG_SITE
    blamed = sorted(each.id for each in anchors if (each.left_out if is_site else each.blocked))
    advice = advise(reason, blamed)
    return advice.words, advice.remedy


def _rounded(*metres: float) -> list[float]:
    return [round(value, 3) for value in metres]
