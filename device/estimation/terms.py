"""Measurements that depend on any states, built up term by term for `kalman.correct`."""

from device.estimation.kalman import entry
from device.estimation.layout import PH, STATES
from device.fixed import mul15
from device.viper import micropython, ptr32


@micropython.viper
def add_term(w: ptr32, state: int, factor: int, predicted: int) -> int:
    """Add factor * x[state] to the measurement in PH. The factor is in Q15 and within 2.

    `predicted` is H P H' so far, in Q20; the result is the same with the new term.
    """
    before = w[int(PH) + state]
    at = int(entry(state, 0))
    other = 0
    while other < w[int(STATES)]:
        w[int(PH) + other] += int(mul15(w[at], factor))
        other += 1
        at += 1 if other <= state else other
    return predicted + int(mul15((before >> 4) + (w[int(PH) + state] >> 4), factor))
