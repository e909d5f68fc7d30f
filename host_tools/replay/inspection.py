"""What a recording holds, as the device's own decoders and clock tracker see it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from device.estimation import layout
from device.estimation.anchors import place
from device.estimation.filter import Filter
from device.estimation.settings import complete
from device.estimation.site_check.layout import WORDS as CHECK_WORDS
from device.estimation.site_check.sweep import check_site
from device.fixed import TICKS_MASK
from device.protocol import clock, frames, loco, loco_frames, timebase
from device.roles.advice import misplaced
from device.roles.parts import SENSORS
from device.viper import int32s
from host_tools.recordings.events import (
    METRES_PER_TICK,
    Event,
    Fix,
    Frame,
    Pose,
    Progress,
    Recording,
    SensorEvent,
    Tdoa,
)

_COUNTED = {Frame: "frames", Tdoa: "tdoas", Pose: "truth_poses", Fix: "board_fixes"}
_SAMPLES = {sensor.key: f"{sensor.key}_samples" for sensor in SENSORS}
_M_PER_TICK_Q4 = METRES_PER_TICK / 16
_SIGMA_PER_MAD = 1.4826
_MAX_ERROR_Q4 = 1 << 14  # 4.8 m; keeps the histogram small, and is far beyond any median
_SKEW_SHIFT = 10  # bins of 0.001 ppm


def _median(histogram: Counter[int]) -> int:
    values = sorted(histogram)
    totals = accumulate(histogram[value] for value in values)
    half = histogram.total() / 2
    return next(value for value, total in zip(values, totals, strict=True) if total >= half)


@dataclass
class _Anchor:
    """Medians come from histograms, so that memory does not grow with the recording."""

    packets: int = 0
    clock_outliers: int = 0
    clock_restarts: int = 0
    position_mm: Sequence[int] | None = None
    skews: Counter[int] = field(default_factory=Counter)
    errors_q4: Counter[int] = field(default_factory=Counter)
    levels_dbm: Counter[int] = field(default_factory=Counter)
    _tracking: bool = False

    def add_frame(self, frame: Frame, position_mm: Sequence[int] | None) -> None:
        self.packets += 1
        self.position_mm = position_mm or self.position_mm
        if frame.level_dbm_q8:  # sniffers do not record it
            self.levels_dbm[round(frame.level_dbm_q8 / 256)] += 1

    def add_clock(self, clocks: Sequence[int], at: int, outcome: int) -> None:
        if outcome == clock.STARTING:
            self.clock_restarts += self._tracking
        else:
            error_q4 = clocks[at + clock.INNOVATION]
            self.errors_q4[max(-_MAX_ERROR_Q4, min(error_q4, _MAX_ERROR_Q4))] += 1
            self.skews[round(clocks[at + clock.SKEW] / (1 << _SKEW_SHIFT))] += 1
            self.clock_outliers += outcome == clock.OUTLIER
        self._tracking = outcome != clock.STARTING

    def summary(self, duration_s: float) -> dict[str, Any]:
        skew_ppm = residual_m = None
        if self.errors_q4:
            middle = _median(self.errors_q4)
            deviations: Counter[int] = Counter()
            for error_q4, count in self.errors_q4.items():
                deviations[abs(error_q4 - middle)] += count
            residual_m = round(_SIGMA_PER_MAD * _median(deviations) * _M_PER_TICK_Q4, 4)
            skew_ppm = round((_median(self.skews) << _SKEW_SHIFT) / 2**40 * 1e6, 3)
        return {
            "packets": self.packets,
            "rate_hz": round(self.packets / duration_s, 1) if duration_s else None,
            "skew_ppm": skew_ppm,
            "clock_residual_m": residual_m,
            "clock_outliers": self.clock_outliers,
            "clock_restarts": self.clock_restarts,
            "level_dbm": _median(self.levels_dbm) if self.levels_dbm else None,
            "position_m": self.position_mm and [mm / 1000 for mm in self.position_mm],
        }


class _SiteCheck:
    """The tag's check of the announced positions, without its filter's work."""

    def __init__(self, network: int) -> None:
        self.misplaced: set[int] = set()
        self._base = timebase.new_timebase(network)
        self._fields, self._check = int32s(frames.FIELD_COUNT), int32s(CHECK_WORDS)
        self._filter = Filter(complete({}))
        self._filter.w[layout.TRUSTED] = 1  # no fix is waiting, so each finding is confirmed first

    def hear(self, frame: Frame) -> None:
        w, fields, now_us = self._filter.w, self._fields, frame.t_us & TICKS_MASK
        if timebase.follow(self._base, frame.data, frame.rx, fields, now_us):
            record = place(w, self._filter.site, fields[frames.ANCHOR], fields, frames.POSITION_MM)
            w[layout.TIME_US] = w[record + layout.LAST_US] = self._base[timebase.ARRIVED_US]
            w[layout.PHASE] = layout.TRACKING
            check_site(self._check, w, fields)
            if w[layout.PHASE] == layout.LOST:  # the finding has changed
                self.misplaced.update(misplaced(w))


class _Listener:
    def __init__(self, network: int | None) -> None:
        self.anchors: defaultdict[int, _Anchor] = defaultdict(_Anchor)
        self.network = network  # of Owl frames; without one given, the first that is heard
        self.protocols: set[str] = set()
        self.other_frames = 0
        self.site_check: _SiteCheck | None = None
        self._loco = loco.LocoReceiver()
        self._fields = int32s(frames.FIELD_COUNT)
        self._clocks: defaultdict[int, Any] = defaultdict(lambda: int32s(clock.WORDS))

    def hear(self, frame: Frame) -> None:
        if not (self._hear_owl(frame) or self._hear_loco(frame)):
            self.other_frames += 1

    def _hear_owl(self, frame: Frame) -> bool:
        fields = self._fields
        if not frames.decode(frame.data, len(frame.data), fields):
            return False
        if self.network is None:
            self.network = fields[frames.NETWORK]
        if fields[frames.NETWORK] != self.network:
            return False
        self.protocols.add("owl")
        self.site_check = self.site_check or _SiteCheck(self.network)
        self.site_check.hear(frame)
        anchor, clocks = self.anchors[fields[frames.ANCHOR]], self._clocks[fields[frames.ANCHOR]]
        position_mm = fields[frames.POSITION_MM : frames.POSITION_MM + 3]
        anchor.add_frame(frame, position_mm if fields[frames.HAS_POSITION] else None)
        if fields[frames.IN_SYNC]:
            _, high, low, *_ = frame.rx
            sent = fields[frames.TIME_HI], fields[frames.TIME_LO]
            anchor.add_clock(clocks, 0, clock.update(clocks, 0, high, low, *sent))
        return True

    def _hear_loco(self, frame: Frame) -> bool:
        if not self._loco.on_frame(frame.t_us & TICKS_MASK, frame.data, frame.rx):
            return False
        self.protocols.add("loco")
        result = self._loco.result
        anchor = self.anchors[result[loco_frames.SENDER]]
        position_mm = result[loco_frames.POSITION_MM : loco_frames.POSITION_MM + 3]
        anchor.add_frame(frame, position_mm if result[loco_frames.HAS_POSITION] else None)
        anchor.add_clock(self._loco.rows, result[loco.ROW], result[loco.CLOCK_RESULT])
        return True


def _count_name(event: Event) -> str | None:
    return _SAMPLES[event.sensor] if isinstance(event, SensorEvent) else _COUNTED.get(type(event))


def inspect(recording: Recording, progress: Progress | None = None) -> dict[str, Any]:
    """The summary that `owl inspect --json` prints."""
    listener = _Listener(recording.settings.get("network"))
    counts = dict.fromkeys(("frames", "tdoas", *_SAMPLES.values(), "truth_poses", "board_fixes"), 0)
    start_us = end_us = heard_us = None
    longest_silence_us = 0
    for event in recording.events(progress):
        if isinstance(event, Frame) and not event.data:  # a tag marks time so in a silence
            continue
        if name := _count_name(event):
            counts[name] += 1
            start_us, end_us = event.t_us if start_us is None else start_us, event.t_us
        if isinstance(event, Frame):
            listener.hear(event)
        elif isinstance(event, Tdoa):
            listener.anchors[event.a].packets += 1
            listener.anchors[event.b].packets += 1
        else:
            continue
        if heard_us is not None:
            longest_silence_us = max(longest_silence_us, event.t_us - heard_us)
        heard_us = event.t_us
    duration_s = 0.0 if start_us is None or end_us is None else (end_us - start_us) / 1e6
    return {
        "kind": recording.kind,
        "protocols": sorted(listener.protocols),
        "network": listener.network,
        "start_s": None if start_us is None else start_us / 1e6,
        "duration_s": duration_s,
        "longest_silence_s": longest_silence_us / 1e6,
        "counts": counts | {"other_frames": listener.other_frames},
        "losses": dict(recording.losses),
        "misplaced_anchors": sorted(listener.site_check.misplaced) if listener.site_check else [],
        "anchors": {str(n): a.summary(duration_s) for n, a in sorted(listener.anchors.items())},
    }
