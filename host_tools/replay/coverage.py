"""Finds the anchors in a recording whose position nothing gives."""

from collections import Counter
from typing import Any

from device.protocol import loco_frames
from device.viper import int32s
from host_tools.recordings.events import Frame, Tdoa


class Coverage:
    def __init__(self, settings: dict[str, Any]) -> None:
        self.known = {row[0] for row in settings.get("anchors_mm") or ()}
        self._unknown: Counter[int] = Counter()
        self._is_loco = settings.get("protocol") == "loco"
        self._fields = int32s(loco_frames.FIELD_COUNT)
        self._any_usable = False

    def note_tdoa(self, tdoa: Tdoa) -> None:
        if tdoa.a in self.known and tdoa.b in self.known:
            self._any_usable = True
        else:
            self._unknown.update({tdoa.a, tdoa.b} - self.known)

    def note_frame(self, frame: Frame) -> None:
        fields = self._fields
        if self._is_loco and loco_frames.decode(frame.data, len(frame.data), fields):
            sender = fields[loco_frames.SENDER]
            if fields[loco_frames.HAS_POSITION]:
                self.known.add(sender)
            if sender in self.known:
                self._any_usable = True
            else:
                self._unknown[sender] += 1

    @property
    def is_hopeless(self) -> bool:
        return bool(self._unknown) and not self._any_usable

    def complaint(self) -> str:
        """Empty if every anchor has a position."""
        unknown = sorted(set(self._unknown) - self.known)
        if not unknown:
            return ""
        names = ", ".join(map(str, unknown[:12])) + ", ..." * (len(unknown) > 12)
        subject = f"anchors {names} are" if len(unknown) > 1 else f"anchor {names} is"
        if not self.known:
            return f"{subject} unknown: the recording holds no positions; give them with --site"
        count = sum(self._unknown[anchor] for anchor in unknown)
        return f"{subject} unknown (not in the site); left out {count:,} measurements"
