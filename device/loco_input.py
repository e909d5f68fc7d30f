"""Feeds a filter from the frames of Bitcraze's Loco anchors."""

from device.estimation.anchors import place
from device.protocol import clock, loco, loco_frames
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from device.estimation.filter import Filter, Ints


class LocoInput:
    def __init__(self, estimator: "Filter") -> None:
        self._filter = estimator
        self.receiver = loco.LocoReceiver()

    def on_frame(self, now_us: int, frame: bytearray, rx: "Ints") -> int:
        """Gives the id of the anchor that sent the frame, or -1."""
        if not self.receiver.on_frame(now_us, frame, rx):
            return -1
        result = self.receiver.result
        estimator = self._filter
        sender = result[loco_frames.SENDER]
        if result[loco_frames.HAS_POSITION]:
            place(estimator.w, estimator.site, sender, result, loco_frames.POSITION_MM)
        if result[loco.PARTNER] >= 0:
            estimator.on_tdoa(now_us, result[loco.PARTNER], sender, result[loco.DIFFERENCE_MM])
        return sender

    def buffers(self) -> list:
        return list(self.receiver.buffers())

    def skews_ppm(self) -> list:
        """Pairs of an anchor's id and how much faster its clock runs than the tag's."""
        rows = self.receiver.rows
        return [
            (rows[at + loco.ROW_ID], rows[at + clock.SKEW] * (1e6 / 2.0**40))
            for at in range(0, len(rows), loco.ROW_WORDS)
            if rows[at + loco.ROW_FRAMES]
        ]
