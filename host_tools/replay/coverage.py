"""Holds a recording against the anchors' positions: which are missing, and whether they fit."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

from device.protocol import loco_frames
from device.viper import int32s
from host_tools.recordings.events import Frame, Tdoa

_SLACK_MM = 1000
_MOMENT_US, _MOMENT_TDOAS = 250_000, 16
_MOST_MOMENTS = 32


class Coverage:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._places_mm = {row[0]: row[1:] for row in settings.get("anchors_mm") or ()}
        self._known = set(self._places_mm)
        self._unknown: Counter[int] = Counter()
        self._is_loco = settings.get("protocol") == "loco"
        self._fields = int32s(loco_frames.FIELD_COUNT)
        self._usable = self._impossible = 0
        self._moments: list[list[Tdoa]] = []  # an even sample of the recording
        self._moment: list[Tdoa] = []
        self._moments_seen, self._stride = 0, 1

    def note_tdoa(self, tdoa: Tdoa) -> None:
        a, b = self._places_mm.get(tdoa.a), self._places_mm.get(tdoa.b)
        if a and b:
            self._usable += 1
            self._impossible += abs(tdoa.difference_mm) > math.dist(a, b) + _SLACK_MM
            self._sample(tdoa)
        else:
            self._unknown.update({tdoa.a, tdoa.b} - self._known)

    def _sample(self, tdoa: Tdoa) -> None:
        moment = self._moment
        if moment and (len(moment) == _MOMENT_TDOAS or tdoa.t_us - moment[0].t_us > _MOMENT_US):
            if self._moments_seen % self._stride == 0:
                self._moments.append(moment)
            if len(self._moments) > _MOST_MOMENTS:
                self._moments, self._stride = self._moments[::2], 2 * self._stride
            self._moment, self._moments_seen = [], self._moments_seen + 1
        self._moment.append(tdoa)

    @cached_property
    def _finding(self) -> tuple[str, bool]:
        if not self._moments:
            return "", False
        from host_tools.replay.tdoa_fit import examine  # numpy is slow to import

        return examine(self._moments, self._places_mm) or ("", False)

    def misfit(self) -> str:
        """How the TDOAs contradict the site; empty if they do not."""
        return self._finding[0]

    def note_frame(self, frame: Frame) -> None:
        fields = self._fields
        if self._is_loco and loco_frames.decode(frame.data, len(frame.data), fields):
            sender = fields[loco_frames.SENDER]
            if fields[loco_frames.HAS_POSITION]:
                self._known.add(sender)
            if sender in self._known:
                self._usable += 1
            else:
                self._unknown[sender] += 1

    def refusal(self) -> str:
        """Why no track can come of the recording; empty if one can."""
        words, is_certain = self._finding
        if is_certain:
            return words
        if self._impossible > self._usable / 2:
            return (
                "most TDOAs exceed the distance between their two anchors; is this the right site, "
                "and are they in metres? A table's header can give another unit, as in 'd [cm]'"
            )
        return "" if self._usable else self.complaint()

    def complaint(self) -> str:
        """Empty if every anchor has a position."""
        unknown = sorted(set(self._unknown) - self._known)
        if not unknown:
            return ""
        names = ", ".join(map(str, unknown[:12])) + ", ..." * (len(unknown) > 12)
        subject = f"anchors {names} are" if len(unknown) > 1 else f"anchor {names} is"
        if not self._known:
            return f"{subject} unknown: the recording holds no positions; give them with --site"
        count = sum(self._unknown[anchor] for anchor in unknown)
        return f"{subject} unknown (not in the site); left out {count:,} measurements"
