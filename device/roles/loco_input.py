"""Feeds a filter from the frames of Bitcraze's Loco anchors."""

from device.estimation.anchors import find, note_first_path, place
from device.protocol import clock, loco
from device.protocol.loco import DIFFERENCE_MM, PARTNER
from device.protocol.loco_frames import HAS_POSITION, POSITION_MM, SENDER
from device.radio import RX_FIRST_PATH_LEVEL, RX_LEVEL
from device.viper import TYPE_CHECKING, micropython, ptr32

if TYPE_CHECKING:
    from device.estimation.filter import Filter


class LocoInput:
    def __init__(self, estimator: "Filter") -> None:
        self._filter = estimator
        self.receiver = loco.LocoReceiver()

    @micropython.viper
    def on_frame(self, now_us: int, frame: object, rx: object) -> int:
        """Gives the id of the anchor that sent the frame, or -1."""
        if not self.receiver.on_frame(now_us, frame, rx):
            return -1
        fields = self.receiver.result
        result = ptr32(fields)
        estimator = self._filter
        sender = result[int(SENDER)]
        if result[int(HAS_POSITION)]:
            record = int(place(estimator.w, estimator.site, sender, fields, POSITION_MM))
        else:
            record = int(find(estimator.w, estimator.site, sender, 0))
        if record:
            levels = ptr32(rx)
            fade = (levels[int(RX_LEVEL)] | -0x10000) - (
                levels[int(RX_FIRST_PATH_LEVEL)] | -0x10000
            )
            note_first_path(ptr32(estimator.w), record, fade)
        if result[int(PARTNER)] >= 0:
            estimator.on_tdoa(now_us, result[int(PARTNER)], sender, result[int(DIFFERENCE_MM)])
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
