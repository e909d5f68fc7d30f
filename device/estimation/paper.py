"""The two random-walk filters of Ledergerber, Hamer and D'Andrea (2015), section IV-C.

Both take a whole set of measurements at once, linearised at one point, and have no outlier
handling. The TOA filter tracks skew and offset. The TDOA filter tracks the skew alone; it takes
each arrival against the mean of those before it, which holds the same information as the TDOAs
of equation 16 with their correlated noise, and makes the rows independent.
"""

from device.estimation import reasons
from device.estimation.anchors import find, place, sight
from device.estimation.filter import Filter
from device.estimation.kalman import (
    MAX_INNOVATION,
    correct,
    couple,
    entry,
    in_range,
    project,
    reset_state,
)
from device.estimation.layout import (
    ACTIVE,
    AGE,
    AXES,
    BOUNDS,
    CENTRE,
    COUNT,
    FLAT,
    HEARD_US,
    LOST,
    MAX_VARIANCE,
    PHASE,
    PROMISED_AXES,
    RESETS,
    RESIDUAL,
    STATES,
    TIME_US,
    TRACKING,
    USABLE,
    VERDICT,
    H,
)
from device.estimation.plane import fit_plane
from device.estimation.roster import call_roll
from device.estimation.terms import add_term
from device.estimation.tuning import MAX_GAP_US
from device.fixed import (
    COUNT_MASK,
    SECONDS_Q30_PER_US,
    divide,
    elapsed_us,
    from_mm,
    magnitude,
    mul15,
    mul30,
)
from device.protocol.frames import ANCHOR, POSITION_MM, PULSE, SLOT
from device.protocol.timebase import ACQUIRED, ARRIVED_US, GAIN, LOCKED, SKEW, SPAN
from device.viper import TYPE_CHECKING, const, inline, int32s, micropython, ptr32

if TYPE_CHECKING:
    from device.viper import Ints

# States after the position and the velocity, which stays 0.
_SKEW = const(6)  # in 32 m per clock second, about 0.1 ppm
_OFFSET = const(7)  # metres: the path length that the clock implies at the start of the set

# The tuning is the paper's. Position and skew change by this much over each 10 ms.
_POSITION_NOISE_M_S = const(20)
_SKEW_NOISE_UM_S2 = const(32_240_173)  # 0.1 ppm/s, in path length per clock second
_ARRIVAL_NOISE_UM = const(239_834)  # 0.8 ns
# The paper gives none for equation 14. Biases cancel in it, which leaves 0.06 ns twice in 1 ms.
_PULSE_PAIR_UM_S = const(27_350_446)

# Derived: process noise per second in Q24, the rest in Q20.
_UM_PER_M = const(1_000_000)
_POSITION_NOISE = const((_POSITION_NOISE_M_S * _POSITION_NOISE_M_S << 24) // 100)
_SKEW_NOISE = const((_SKEW_NOISE_UM_S2 * _SKEW_NOISE_UM_S2 << 14) // _UM_PER_M // _UM_PER_M // 100)
_ARRIVAL_NOISE = const((_ARRIVAL_NOISE_UM * _ARRIVAL_NOISE_UM << 20) // _UM_PER_M // _UM_PER_M)
_PULSE_PAIR_NOISE = const((_PULSE_PAIR_UM_S * _PULSE_PAIR_UM_S << 10) // _UM_PER_M // _UM_PER_M)

_FIRST_VARIANCE = const(4 << 24)
_MAX_SKEW = const(87_000_000)  # 130 ppm
_MAX_PATH = const(4000 << 16)
_SETTLED = const(32)  # measurements after a fresh start, by when it has converged
_SET_US = const(10_000)
_MAX_SET_SPAN = const(60_000_000)  # 60 ms; a longer round makes several sets

# A row of the set being gathered: a measurement's gradients, and its residual.
_BY_POSITION = const(0)  # [3] Q14, -4..4; each set
_BY_SKEW = const(_BY_POSITION + 3)  # [1] Q15, -2..2; each set
_RESIDUAL = const(_BY_SKEW + 1)  # [1] m Q16, -8000..8000; each set
_ROW_WORDS = const(_RESIDUAL + 1)  # [end]

# The set, in `rows`. First the index after its last row.
_END = const(0)  # [1] 20..190; each set
# Sums of the time base's spans and gains since its start.
_SPAN = const(_END + 1)  # [1] 64 ticks, 0..2^29; each set
_GAIN = const(_SPAN + 1)  # [1] m Q16, -16000..16000; each set
# The slot of the last frame, and 1 + its sender if it was a pulse.
_SLOT = const(_GAIN + 1)  # [1] 0..255; each frame
_PULSE_FROM = const(_SLOT + 1)  # [1] 0..32; each frame
_STARTED_US = const(_PULSE_FROM + 1)  # [1] us, ticks; each set
# This is the TOA filter.
_WITH_OFFSET = const(_STARTED_US + 1)  # [1] flag; never
# The state when the set was linearised, and the mean of the rows used so far.
_PRIOR = const(_WITH_OFFSET + 1)  # [8] Q16, any; each set
_SUMS = const(_PRIOR + 8)  # [1 x _ROW_WORDS]
_ROWS = const(_SUMS + _ROW_WORDS)  # [34 x _ROW_WORDS]
_ROWS_LIMIT = const(_ROWS + 34 * _ROW_WORDS)  # [end]


@inline
@micropython.viper
def _skewed(w: ptr32, span: int) -> int:
    """The metres that the clocks drift apart over a span."""
    return int(mul30(w[_SKEW] << 3, span)) << 2


@micropython.viper
def _add_row(w: ptr32, rows: ptr32, record: int, residual: int, by_skew: int) -> int:
    w[int(HEARD_US)] = w[int(TIME_US)]
    w[record + int(COUNT)] = (w[record + int(COUNT)] + 1) & int(COUNT_MASK)
    at = rows[_END]
    if int(magnitude(residual)) < _MAX_PATH:
        w[record + int(RESIDUAL)] = residual
        rows[at] = w[int(H)]
        rows[at + 1] = w[int(H) + 1]
        rows[at + 2] = w[int(H) + 2]
        rows[at + _BY_SKEW] = by_skew
        rows[at + _RESIDUAL] = residual
        rows[_END] = at + _ROW_WORDS
    return 0


@micropython.viper
def _update(w: ptr32, innovation: int, predicted: int, noise: int) -> int:
    if innovation > int(MAX_INNOVATION):
        innovation = int(MAX_INNOVATION)
    elif innovation < 0 - int(MAX_INNOVATION):
        innovation = 0 - int(MAX_INNOVATION)
    if w[int(PHASE)] and not int(correct(w, innovation, predicted, noise)):
        w[int(PHASE)] = int(LOST)
    return 0


@micropython.viper
def _use_set(w: ptr32, rows: ptr32, one_way: int) -> int:
    none = w[int(STATES)]
    offset = _OFFSET if rows[_WITH_OFFSET] else none
    word = 0
    while word < _ROWS - _PRIOR:
        rows[_PRIOR + word] = w[word] if word <= _OFFSET else 0
        word += 1
    used = 0
    at = _ROWS
    while at < rows[_END] and w[int(PHASE)]:
        noise = _ARRIVAL_NOISE if one_way else 2 * _ARRIVAL_NOISE
        if one_way and offset == none:
            word = 0
            while word < _ROW_WORDS:
                mean = rows[_SUMS + word]
                rows[at + word] -= mean
                rows[_SUMS + word] = mean + rows[at + word] // (used + 1)
                word += 1
            noise = noise + noise // used if used else 0
        if noise:
            # What the rows before have already explained is no news.
            innovation = rows[at + _RESIDUAL]
            axis = 0
            while axis < 3:
                w[int(H) + axis] = rows[at + axis]
                innovation -= int(mul15((w[axis] - rows[_PRIOR + axis]) << 1, rows[at + axis]))
                axis += 1
            predicted = int(project(w, none, offset))
            if one_way:
                innovation -= int(mul15(w[_SKEW] - rows[_PRIOR + _SKEW], rows[at + _BY_SKEW]))
                innovation += w[_OFFSET] - rows[_PRIOR + _OFFSET]
                predicted = int(add_term(w, _SKEW, rows[at + _BY_SKEW], predicted))
            _update(w, innovation, predicted, noise)
        used += 1
        at += _ROW_WORDS
    if w[int(AGE)] < 0x10000:
        w[int(AGE)] += used
    rows[_END] = _ROWS
    return 0


@micropython.viper
def _begin_set(w: ptr32, rows: ptr32) -> int:
    """Equations 17 to 19, and a fresh start if the filter has diverged."""
    gap_us = int(elapsed_us(w[int(TIME_US)], rows[_STARTED_US]))
    rows[_STARTED_US] = w[int(TIME_US)]
    if gap_us < 0 or gap_us > int(MAX_GAP_US):
        w[int(PHASE)] = int(LOST)
        gap_us = 0
    step = (gap_us * int(SECONDS_Q30_PER_US)) >> 15
    call_roll(w)
    fit_plane(w)
    enough = 1 if w[int(ACTIVE)] > w[int(AXES)] else 0
    variance = 0
    axis = 0
    while axis < w[int(AXES)] and w[int(PHASE)]:
        if axis < w[int(PROMISED_AXES)]:
            variance += w[int(entry(axis, axis))] >> 8
        w[int(entry(axis, axis))] += int(mul15(_POSITION_NOISE, step))
        if w[axis] < w[int(BOUNDS) + axis] or w[axis] > w[int(BOUNDS) + 3 + axis]:
            w[int(PHASE)] = int(LOST)
        axis += 1
    if w[int(STATES)] > _SKEW and w[int(PHASE)]:
        w[int(entry(_SKEW, _SKEW))] += int(mul15(_SKEW_NOISE, step))
    w[int(USABLE)] = enough if variance < w[int(MAX_VARIANCE)] else 0
    w[int(VERDICT)] = int(reasons.TWO_PLACES) if w[int(FLAT)] else int(reasons.NONE)
    if w[int(AGE)] < _SETTLED:
        w[int(VERDICT)] = int(reasons.SEARCHING)
    if w[int(PHASE)] and int(in_range(w)):
        return 0
    w[int(PHASE)] = int(LOST)
    if not enough:
        return 0
    state = 0
    while state < w[int(STATES)]:
        if state < w[int(AXES)]:
            w[state] = w[int(CENTRE) + state]
        reset_state(w, state, _FIRST_VARIANCE if state < w[int(AXES)] or state >= _SKEW else 0)
        state += 1
    w[int(AGE)] = 0
    w[int(VERDICT)] = int(reasons.SEARCHING)
    w[int(RESETS)] = (w[int(RESETS)] + 1) & 0xFFFF
    w[int(PHASE)] = int(TRACKING)
    return 1


@micropython.viper
def _observe_arrival(
    w: ptr32, rows: ptr32, site: ptr32, base: ptr32, fields: ptr32, outcome: int
) -> int:
    w[int(TIME_US)] = base[int(ARRIVED_US)]
    record = int(place(w, site, fields[int(ANCHOR)], fields, int(POSITION_MM)))
    span = base[int(SPAN)]
    gain = base[int(GAIN)]
    paired = 1 if rows[_PULSE_FROM] == fields[int(ANCHOR)] + 1 else 0
    rows[_PULSE_FROM] = fields[int(ANCHOR)] + 1 if fields[int(PULSE)] else 0
    restarted = 0
    if outcome == int(ACQUIRED):
        w[int(PHASE)] = int(LOST)
        w[_SKEW] = base[int(SKEW)] >> 3
        rows[_SPAN] = rows[_GAIN] = span = gain = paired = 0
        rows[_SLOT] = 255
    if record == 0 or int(magnitude(w[_SKEW])) > _MAX_SKEW:
        base[int(LOCKED)] = 0
        return 0
    rows[_SPAN] += span
    rows[_GAIN] += gain
    if (
        fields[int(SLOT)] <= rows[_SLOT]
        or rows[_SPAN] > _MAX_SET_SPAN
        or rows[_END] == _ROWS_LIMIT
        or int(magnitude(rows[_GAIN])) > _MAX_PATH
    ):
        _use_set(w, rows, 1)
        if rows[_WITH_OFFSET] and w[int(PHASE)]:  # equation 20
            w[_OFFSET] += rows[_GAIN] + int(_skewed(w, rows[_SPAN]))
            factor = rows[_SPAN] >> 10
            while factor and int(in_range(w)):
                step = factor if factor < 0x8000 else 0x8000
                couple(w, _OFFSET, _SKEW, step)
                factor -= step
            if w[_OFFSET] > _MAX_PATH or w[_OFFSET] < 0 - _MAX_PATH:
                w[int(PHASE)] = int(LOST)
        rows[_SPAN] = rows[_GAIN] = 0
        restarted = int(_begin_set(w, rows))
    rows[_SLOT] = fields[int(SLOT)]
    path = int(sight(w, site, record, 1))
    if restarted or (rows[_SPAN] == 0 and not (rows[_WITH_OFFSET] and w[int(PHASE)])):
        w[_OFFSET] = path  # the TDOA filter only needs differences to stay small
    if paired and int(magnitude(gain >> 2)) < span:  # equation 14
        w[int(H)] = w[int(H) + 1] = w[int(H) + 2] = 0
        predicted = int(project(w, _SKEW, w[int(STATES)]))
        _update(w, int(divide(0 - gain, span, 25)) - w[_SKEW], predicted, _PULSE_PAIR_NOISE)
        path = int(sight(w, site, record, 1))
    if not fields[int(PULSE)]:
        implied = w[_OFFSET] + rows[_GAIN] + int(_skewed(w, rows[_SPAN]))
        _add_row(w, rows, record, implied - path, 0 - (rows[_SPAN] >> 10))
    return 1


@micropython.viper
def _observe_tdoa(w: ptr32, rows: ptr32, site: ptr32, a: int, b: int, difference_mm: int) -> int:
    gap_us = int(elapsed_us(w[int(TIME_US)], rows[_STARTED_US]))
    if gap_us >= _SET_US or gap_us < 0 or rows[_END] == _ROWS_LIMIT:
        _use_set(w, rows, 0)
        _begin_set(w, rows)
    near = int(find(w, site, a, 0))
    far = int(find(w, site, b, 0))
    if near == 0 or far == 0 or near == far or int(magnitude(difference_mm)) > 4_000_000:
        return 0
    residual = int(from_mm(difference_mm)) - int(sight(w, site, far, 1))
    residual += int(sight(w, site, near, -1))
    return int(_add_row(w, rows, far, residual, 0))


class PaperFilter(Filter):
    states = _SKEW
    watched = False

    def __init__(self, settings: dict) -> None:
        with_offset = settings["estimator"] == "paper-toa"
        self.clock_states = 2 if with_offset else 1
        super().__init__(settings)
        self._rows = int32s(_ROWS_LIMIT)
        self._rows[_END] = _ROWS
        self._rows[_WITH_OFFSET] = with_offset

    def buffers(self) -> list:
        return [self.w, self._rows]

    def on_arrival(self, base: "Ints", fields: "Ints", outcome: int) -> int:
        return _observe_arrival(self.w, self._rows, self.site, base, fields, outcome)

    @micropython.native  # as bytecode, its frame would come from the heap
    def on_tdoa(self, now_us: int, a: int, b: int, difference_mm: int) -> None:
        self.w[TIME_US] = now_us
        _observe_tdoa(self.w, self._rows, self.site, a, b, difference_mm)
