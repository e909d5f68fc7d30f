"""The latest of each running tag. Its size is bounded, however long they run and whatever comes."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from host_tools.live.gate import Drops, Limits
from host_tools.live.messages import Anchor, Fix, Health, Message
from host_tools.recordings.layout import Site
from host_tools.view import scene
from host_tools.view.scene import Json, Question

_FORGET_S = 600
_NOTICE_S = 20
_TRAIL_POINTS = round(scene.TRAIL_S / scene.TRAIL_STEP_S)


@dataclass
class _Tag:
    fix: Fix
    heard_s: float
    anchors: tuple[Anchor, ...] = ()
    trail: deque[tuple[float, ...]] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))
    trail_t: float | None = None  # the tag's own time of the last point; None after a break

    def move(self, fix: Fix, now_s: float) -> None:
        restarted = fix.t < self.fix.t
        if not fix.valid or restarted or now_s - self.heard_s > scene.GONE_S:
            self.trail_t = None
        self.fix, self.heard_s = fix, now_s
        if fix.valid and (self.trail_t is None or scene.is_trail_step(self.trail_t, fix.t)):
            self.trail.append((now_s, fix.x, fix.y, fix.z, int(self.trail_t is not None)))
            self.trail_t = fix.t

    def trail_since(self, since_s: float) -> list[tuple[float, ...]]:
        return list(takewhile(lambda point: point[0] > since_s, reversed(self.trail)))[::-1]


class LiveScene:
    def __init__(
        self,
        sources: str,
        site: Site | None,
        drops: Drops,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._sources, self._drops, self._clock = sources, drops, clock
        self._title = (site and site.name) or "Live map"
        self._places = site.positions_m if site else {}
        self._tags: dict[str, _Tag] = {}
        self._notice, self._notice_until_s = "", 0.0

    def take(self, messages: Iterable[Message]) -> None:
        now_s = self._clock()
        self._tags = {n: tag for n, tag in self._tags.items() if now_s - tag.heard_s < _FORGET_S}
        for message in messages:
            if isinstance(message, Fix):
                (self._tags.get(message.tag) or self._add(message, now_s)).move(message, now_s)
            elif isinstance(message, Health):
                heard = {a.id: (a.x, a.y, a.z) for a in message.anchors}
                self._places = scene.with_heard(self._places, heard)
                if tag := self._tags.get(message.tag):
                    ids = {id_: id_ for id_ in self._places}
                    tag.anchors = tuple(a._replace(id=ids[a.id]) for a in message.anchors)
            else:
                self._notice, self._notice_until_s = message.text, now_s + _NOTICE_S

    def _add(self, fix: Fix, now_s: float) -> _Tag:
        if len(self._tags) >= Limits.tags:
            del self._tags[min(self._tags, key=lambda name: self._tags[name].heard_s)]
        self._tags[fix.tag] = _Tag(fix, now_s)
        return self._tags[fix.tag]

    def setup(self) -> Json:
        return {"title": self._title, "note": self._sources}

    def state(self, question: Question) -> Json:
        now_s = self._clock()
        since_s = max(question.since_s, now_s - scene.TRAIL_S)
        tags = self._tags.values()
        views = [
            tag.anchors
            for tag in tags
            if tag.anchors
            and now_s - tag.heard_s <= scene.GONE_S
            and question.tag in (None, tag.fix.tag)
        ]
        return {
            "now_s": now_s,
            "tags": [
                scene.describe_tag(t.fix, now_s - t.heard_s, t.trail_since(since_s), t.anchors)
                for t in tags
            ],
            "anchors": scene.describe_anchors(self._places, views),
            "notice": self._notice if now_s < self._notice_until_s else "",
            "dropped": str(self._drops),
        }
