"""Turns radio events of any kind into differences between two path lengths."""

from array import array
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from device.fixed import TICKS_MASK
from device.protocol import frames, loco, loco_frames
from device.viper import int32s
from host_tools.recordings.events import METRES_PER_TICK, TICKS_PER_S, WRAP_TICKS, Frame, Tdoa
from host_tools.recordings.layout import BIAS_TERMS

MAX_ANCHORS = 32  # the most heard of one window
_MAX_SPAN_S = 0.45  # two of the longest rounds
_MAX_SKEW_M_S = 60_000  # 200 ppm
_MAX_EXCESS_M = 10  # over the distance between the two anchors
_RATES_AVERAGED = 31
_CLOCK_WANDER_M2_S = 0.12**2  # the white frequency noise of real crystals
_SKEW_ERROR_M_S = 1.0
_NO_CLOCK = -1

# A stored row. `a` and `b` each take four columns: the id and the position.
_T, _A, _B, _LENGTH, _SPAN, _CLOCK, _VARIANCE, _COLUMNS = 0, 1, 5, 9, 10, 11, 12, 13


class Differences(NamedTuple):
    """The path from anchor b at `t_s`, minus that from anchor a `span_s` earlier."""

    t_s: np.ndarray
    a: np.ndarray  # indices of `anchors_m` and `calibrations_m`
    b: np.ndarray
    length_m: np.ndarray
    span_s: np.ndarray
    clock_variance_m2: np.ndarray
    anchors_m: np.ndarray
    calibrations_m: np.ndarray


class _Arrival(NamedTuple):
    t_us: int
    anchor: int
    heard_ticks: int
    sent_ticks: int


class Collector:
    """Holds the measurements that are not yet smoothed. `settings` are the locator's."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._protocol, self._network = settings["protocol"], settings["network"]
        self._site = {
            row[0]: (row[0], *(mm / 1000 for mm in row[1:])) for row in settings["anchors_mm"]
        }
        self._places = dict(self._site)
        self._calibrations_m = {row[0]: np.divide(row[1:], 1000) for row in settings["bias_mm"]}
        self._fields, self._loco = int32s(frames.FIELD_COUNT), loco.LocoReceiver()
        # By reference anchor, since the halves of a split network keep different times.
        self._last: dict[int, _Arrival] = {}
        self._last_of_anchor: dict[tuple[int, int], _Arrival] = {}
        self._rows = array("d")
        self.misplaced_at_s: dict[int, float] = {}  # by id: when the replay last left it out

    def add(self, event: Frame | Tdoa) -> None:
        if isinstance(event, Tdoa):
            self._add_tdoa(event)
        elif self._protocol == "owl":
            self._add_one_way(event)
        elif self._protocol == "loco":
            self._add_loco(event)

    def forget_before(self, t_s: float) -> None:
        rows = self._table()
        self._rows = array("d", rows[rows[:, _T] >= t_s].tobytes())

    def between(self, start_s: float, end_s: float) -> Differences:
        rows = self._table()
        rows = _without_clock(rows[(rows[:, _T] >= start_s) & (rows[:, _T] <= end_s)])
        misplaced = [id_ for id_, t_s in self.misplaced_at_s.items() if t_s >= start_s]
        rows = rows[~np.isin(rows[:, [_A, _B]], misplaced).any(axis=1)]
        baselines_m = np.linalg.norm(rows[:, _A + 1 : _B] - rows[:, _B + 1 : _LENGTH], axis=1)
        rows = rows[np.abs(rows[:, _LENGTH]) < baselines_m + _MAX_EXCESS_M]
        # An anchor that announces a new position counts as a new one.
        ends = np.ascontiguousarray(rows[:, _A:_LENGTH]).reshape(-1, 4)
        _, first, which, counts = np.unique(ends.view("V32").ravel(), True, True, True)
        ranking = np.argsort(-counts, kind="stable")
        pairs = np.argsort(ranking)[which].reshape(-1, 2)
        kept = pairs.max(axis=1) < MAX_ANCHORS
        rows, anchors = rows[kept], ends[first[ranking[:MAX_ANCHORS]]]
        calibrations = [self._calibrations_m.get(id_, [0] * BIAS_TERMS) for id_ in anchors[:, 0]]
        return Differences(
            rows[:, _T],
            pairs[kept, 0],
            pairs[kept, 1],
            rows[:, _LENGTH],
            rows[:, _SPAN],
            rows[:, _VARIANCE],
            anchors[:, 1:],
            np.reshape(calibrations, (-1, BIAS_TERMS)),
        )

    def _table(self) -> np.ndarray:
        return np.frombuffer(self._rows).reshape(-1, _COLUMNS)

    def _place(self, anchor: int, position_mm: "array[int]") -> None:
        if anchor not in self._site:
            self._places[anchor] = (anchor, *(mm / 1000 for mm in position_mm[:3]))

    def _add_tdoa(self, tdoa: Tdoa) -> None:
        a, b = self._places.get(tdoa.a), self._places.get(tdoa.b)
        if a and b:
            self._rows.extend((tdoa.t_us / 1e6, *a, *b, tdoa.difference_mm / 1000, 0, _NO_CLOCK, 0))

    def _add_loco(self, frame: Frame) -> None:
        if self._loco.on_frame(frame.t_us & TICKS_MASK, frame.data, array("i", frame.rx)):
            result = self._loco.result
            sender = result[loco_frames.SENDER]
            if result[loco_frames.HAS_POSITION]:
                self._place(sender, result[loco_frames.POSITION_MM :])
            if (partner := result[loco.PARTNER]) >= 0:
                self._add_tdoa(Tdoa(frame.t_us, partner, sender, result[loco.DIFFERENCE_MM]))

    def _add_one_way(self, frame: Frame) -> None:
        """Compares the frame with the one before, and for the clock with its sender's last."""
        fields = self._fields
        if not (
            frames.decode(frame.data, len(frame.data), fields)
            and fields[frames.NETWORK] == self._network
            and fields[frames.IN_SYNC] & fields[frames.HAS_POSITION]
            and not fields[frames.PULSE]
        ):
            return
        sender, clock = fields[frames.ANCHOR], fields[frames.REFERENCE]
        self._place(sender, fields[frames.POSITION_MM :])
        sent_ticks = (fields[frames.TIME_HI] << 20) + fields[frames.TIME_LO]
        for before in (self._last.get(clock), self._last_of_anchor.get((clock, sender))):
            if before and frame.t_us - before.t_us < _MAX_SPAN_S * 1e6:
                span_ticks = (frame.stamp_ticks - before.heard_ticks) % WRAP_TICKS
                gain_m = (
                    span_ticks - (sent_ticks - before.sent_ticks) % WRAP_TICKS
                ) * METRES_PER_TICK
                if 0 < (span_s := span_ticks / TICKS_PER_S) < _MAX_SPAN_S:
                    ends = *self._places[before.anchor], *self._places[sender]
                    sync_m2 = 2e-6 * fields[frames.SIGMA_MM] ** 2
                    self._rows.extend((frame.t_us / 1e6, *ends, gain_m, span_s, clock, sync_m2))
        arrival = _Arrival(frame.t_us, sender, frame.stamp_ticks, sent_ticks)
        self._last[clock] = self._last_of_anchor[clock, sender] = arrival


def _without_clock(rows: np.ndarray) -> np.ndarray:
    """Takes the skew of the tag's clock out of one-way rows, and drops those that measured it.

    A running median follows a drifting crystal, and also the step when the network's time changes.
    """
    is_rate = rows[:, _A] == rows[:, _B]
    rates, rows = rows[is_rate], rows[~is_rate]
    rates = rates[np.abs(rates[:, _LENGTH]) < _MAX_SKEW_M_S * rates[:, _SPAN]]
    for clock in set(np.unique(rows[:, _CLOCK])) - {_NO_CLOCK}:
        own, mine = rates[rates[:, _CLOCK] == clock], rows[:, _CLOCK] == clock
        if len(own) < _RATES_AVERAGED:
            rows = rows[~mine]
            continue
        skews_m_s = median_filter(own[:, _LENGTH] / own[:, _SPAN], _RATES_AVERAGED, mode="mirror")
        t, spans_s = rows[mine, _T], rows[mine, _SPAN]
        skew_m_s = np.interp(t - spans_s / 2, own[:, _T] - own[:, _SPAN] / 2, skews_m_s)
        rows[mine, _LENGTH] -= skew_m_s * spans_s
        rows[mine, _VARIANCE] += _CLOCK_WANDER_M2_S * spans_s + (_SKEW_ERROR_M_S * spans_s) ** 2
    return rows
