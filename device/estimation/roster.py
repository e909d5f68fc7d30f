"""Which anchors count as heard, and which of them have a bias state."""

from device.estimation.kalman import reset_state
from device.estimation.layout import (
    ACTIVE,
    BIASES,
    DISTANCE,
    EXCESS,
    EXTRAS,
    LAST_US,
    LONG,
    NOISE,
    PACE,
    PHASE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    SCATTER,
    SEARCHING,
    STATE,
    STATES,
    STRIKES,
    TIME_US,
    UNTRIED,
)
from device.estimation.tuning import (
    BIAS_SIGMA_Q12,
    FIRST_EXCESS,
    FIRST_NOISE,
    FIRST_SCATTER,
    SEARCH_VARIANCE,
    SILENT_US,
)
from device.fixed import elapsed_us
from device.viper import micropython, ptr32


@micropython.viper
def enrol(w: ptr32, record: int, state: int, excess: int) -> int:
    """Give an anchor this bias state, and forget all about it but a jump in its path."""
    w[record + int(STATE)] = state
    w[record + int(STRIKES)] = int(UNTRIED)
    w[record + int(EXCESS)] = excess
    w[record + int(SCATTER)] = int(FIRST_SCATTER)
    w[record + int(NOISE)] = int(FIRST_NOISE)
    if state < w[int(STATES)]:
        w[state] = w[record + int(LONG)]
        sigma = int(BIAS_SIGMA_Q12) + (excess >> 5)
        searching = w[int(PHASE)] == int(SEARCHING)
        reset_state(w, state, int(SEARCH_VARIANCE) if searching else sigma * sigma)
    return 0


@micropython.viper
def call_roll(w: ptr32) -> int:
    """Retire silent anchors, and move the bias states towards the nearest ones."""
    end = w[int(RECORDS_END)]
    patience_us = int(SILENT_US) + (w[int(PACE)] << 8)  # and eight measurements more
    active = 0
    taken = 0
    farthest = 0
    waiting = 0
    record = int(RECORDS)
    while record < end:
        state = w[record + int(STATE)]
        silent_us = int(elapsed_us(w[int(TIME_US)], w[record + int(LAST_US)]))
        if silent_us > patience_us or silent_us < 0:
            w[record + int(STATE)] = 0
        elif state:
            active += 1
            distance = w[record + int(DISTANCE)]
            if state < int(EXTRAS):
                taken |= 1 << state
                if farthest == 0 or distance > w[farthest + int(DISTANCE)]:
                    farthest = record
            elif waiting == 0 or distance < w[waiting + int(DISTANCE)]:
                waiting = record
        record += int(RECORD_WORDS)
    w[int(ACTIVE)] = active
    if waiting == 0:
        return 0
    state = int(BIASES)
    while (taken >> state) & 1:
        state += 1
    if state == int(EXTRAS):
        if w[waiting + int(DISTANCE)] > (w[farthest + int(DISTANCE)] >> 2) * 3:
            return 0
        state = w[farthest + int(STATE)]
        w[farthest + int(STATE)] = w[int(STATES)]
    enrol(w, waiting, state, int(FIRST_EXCESS))
    return 1
