"""A tag's position in 3D, in Rerun."""

import time
from collections import deque
from pathlib import Path

from host_tools.board.dashboard import Status, anchor_health
from host_tools.errors import OwlError

_TRAIL_POINTS = 600
_GREEN, _RED, _BLUE = (60, 180, 90), (220, 70, 60), (70, 130, 230)


class LiveView:
    """Opens the viewer, or with `path` writes a recording for it."""

    def __init__(self, path: Path | None = None) -> None:
        try:
            import rerun
        except ImportError:
            raise OwlError("the 3D view needs Rerun: pip install rerun-sdk") from None
        self._rerun = rerun
        self._stream = rerun.RecordingStream("owl")
        try:
            self._stream.save(path) if path else self._stream.spawn()
        except RuntimeError as error:
            raise OwlError(f"{path or 'Rerun'}: {str(error).strip().splitlines()[0]}") from None
        self._stream.log("room", rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        self._trail: deque[list[float]] = deque(maxlen=_TRAIL_POINTS)
        self._start_s = time.monotonic()

    def show(self, status: Status) -> None:
        rerun, log = self._rerun, self._stream.log
        self._stream.set_time("time", duration=time.monotonic() - self._start_s)
        placed = {id_: each for id_, each in status["anchors"].items() if "position_mm" in each}
        anchors = rerun.Points3D(
            [[value / 1000 for value in each["position_mm"]] for each in placed.values()],
            labels=list(placed),
            colors=[_GREEN if anchor_health(each) == "good" else _RED for each in placed.values()],
            radii=0.1,
        )
        log("room/anchors", anchors)
        fix = status.get("fix")
        if not (fix and fix["valid"]):
            log("room/tag", rerun.Clear(recursive=False))
            return
        self._trail.append(fix["position_m"])
        three_sigma_m = [3 * sigma for sigma in fix["sigma_m"]]
        tag = rerun.Ellipsoids3D(
            centers=[fix["position_m"]], half_sizes=[three_sigma_m], colors=[_BLUE]
        )
        log("room/tag", tag)
        log("room/trail", rerun.LineStrips3D([list(self._trail)], colors=[_BLUE]))

    def close(self) -> None:
        self._stream.flush()
        self._stream.disconnect()
