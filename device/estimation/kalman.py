"""The Kalman filter's algebra, on a state in Q16 and a packed covariance in Q24.

An update is P -= g g' with g = P H' / sqrt(S). No g can exceed its state's standard deviation,
so g fits 15 bits in Q12 and each entry of P costs one plain multiplication.
"""

from device.estimation.layout import GAIN, MAX_STATES, PH, ROOT, STATES, H, P
from device.fixed import mul15
from device.viper import const, inline, micropython, ptr32

MAX_INNOVATION = const(32 << 16)
_MAX_SIGMAS_Q12 = const(16 << 12)
_MAX_DIAGONAL = const(1 << 28)


@inline
@micropython.viper
def entry(row: int, column: int) -> int:
    """The index of P[row, column], for column <= row."""
    return int(P) + ((row * (row + 1)) >> 1) + column


@micropython.viper
def reset_state(w: ptr32, state: int, variance: int) -> int:
    """Give a state this variance and no correlation with any other."""
    at = int(entry(state, 0))
    other = 0
    while other < w[int(STATES)]:
        w[at] = variance if other == state else 0
        other += 1
        at += 1 if other <= state else other
    return 0


@micropython.viper
def couple(w: ptr32, target: int, source: int, factor: int) -> int:
    """Carry P through x[target] += factor * x[source], the factor in Q15 and within 1.1.

    A transition matrix is a product of such steps. With target == source, the state decays.
    """
    write = int(entry(target, 0))
    read = int(entry(source, 0))
    diagonal = write + target
    other = source if source < target else target
    later = source + target - other
    cross = w[write + source] if source < target else w[read + target]
    cross += cross + int(mul15(w[read + source], factor))
    variance = w[diagonal] + int(mul15(cross, factor))
    # Each state's entries run along its row to the diagonal, and then down its column.
    apart = read - write
    stop = write + other
    while write != stop:
        w[write] += int(mul15(w[write + apart], factor))
        write += 1
    while other != later:
        w[write] += int(mul15(w[write + apart], factor))
        if source < target:
            write += 1
            apart += other
        else:
            write += other + 1
            apart -= other
        other += 1
    stop = w[int(STATES)]
    while other != stop:
        w[write] += int(mul15(w[write + apart], factor))
        other += 1
        write += other
    w[diagonal] = variance
    return 0


@micropython.viper
def fade(w: ptr32, first: int, end: int, share: int) -> int:
    """Carry P through the states from `first` to before `end` each losing this share, in Q15."""
    twice = share + share - int(mul15(share, share))
    row = first
    while row < w[int(STATES)]:
        start = int(entry(row, first))
        at = start
        stop = start + end - first
        if row < end:
            stop = start + row + 1 - first
            while at != stop:
                w[at] -= int(mul15(w[at], twice))
                at += 1
            at = start - first
            stop = start
        while at != stop:
            w[at] -= int(mul15(w[at], share))
            at += 1
        row += 1
    return 0


@micropython.viper
def project(w: ptr32, plus: int, minus: int) -> int:
    """Fill PH for a measurement of H . position + x[plus] - x[minus]. Gives H P H' in Q20."""
    hx = w[int(H)]
    hy = w[int(H) + 1]
    hz = w[int(H) + 2]
    plus_row = int(entry(plus, 0))
    minus_row = int(entry(minus, 0))
    states = w[int(STATES)]
    row = int(P)
    state = 0
    while state != states:
        if state >> 1:
            pz = w[row + 2]
        else:
            pz = w[int(P) + 3 + state]
        # Every bit of P counts: rounding it here soon makes a weak geometry's P indefinite.
        low = (w[row] & 0x3FFF) * hx + (w[row + 1] & 0x3FFF) * hy + (pz & 0x3FFF) * hz
        total = (w[row] >> 14) * hx + (w[row + 1] >> 14) * hy + (pz >> 14) * hz + (low >> 14)
        # Above the diagonal, a column is stored as a row.
        if state - plus < 0:
            total += w[plus_row + state]
        else:
            total += w[row + plus]
        if state - minus < 0:
            w[state + int(PH)] = total - w[minus_row + state]
        else:
            w[state + int(PH)] = total - w[row + minus]
        state += 1
        row += state
    return (
        int(mul15(w[int(PH)] >> 3, hx))
        + int(mul15(w[int(PH) + 1] >> 3, hy))
        + int(mul15(w[int(PH) + 2] >> 3, hz))
        + (w[int(PH) + plus] >> 4)
        - (w[int(PH) + minus] >> 4)
    )


@micropython.viper
def correct(w: ptr32, innovation: int, predicted: int, noise: int) -> int:
    """Update x and P, given PH, an innovation within MAX_INNOVATION, and H P H' and R in Q20.

    Gives 0 if P turns out to be no covariance any more; the filter must then start afresh.
    """
    if predicted < 0:
        return 0
    # No single update may remove over 99 % of a variance, or rounding could remove all of it.
    total = predicted + noise + (predicted >> 7) + 1
    root = w[int(ROOT)] + 1
    root = (root + total // root) >> 1
    better = (root + total // root) >> 1
    while better < root:
        root = better
        better = (root + total // root) >> 1
    w[int(ROOT)] = root
    root += 1
    sigmas = (innovation << 6) // root
    if sigmas > _MAX_SIGMAS_Q12:
        sigmas = _MAX_SIGMAS_Q12
    elif sigmas < 0 - _MAX_SIGMAS_Q12:
        sigmas = 0 - _MAX_SIGMAS_Q12
    half = root << 1
    root <<= 2
    w[int(GAIN) + 1] = 0
    w[int(GAIN) + 2] = 0
    states = w[int(STATES)]
    at = int(P)
    row = 0
    while row != states:
        gain = (w[row + int(PH)] + half) // root
        if (gain + 0x4000) >> 15:
            return 0
        w[row + int(GAIN)] = gain
        w[row + int(GAIN) + 3] = 0
        if gain:  # a state that is not in use has none
            w[row] += (gain * sigmas + 128) >> 8
            gain = 0 - gain
            # Testing for the row's end only every fourth entry is harmless: later gains are 0.
            for column in range(int(MAX_STATES)):  # the build step writes this loop out
                if column & 3 == 0 and column > 0 and row - column < 0:
                    break
                w[at + column] += w[int(GAIN) + column] * gain
        row += 1
        at += row
        if w[at - 1] < 0:
            return 0
    return 1


@micropython.viper
def in_range(w: ptr32) -> int:
    """1 if no variance has outgrown what the other kernels can take."""
    at = int(P)
    state = 0
    while state < w[int(STATES)]:
        if w[at] > _MAX_DIAGONAL or w[at] < 0:
            return 0
        state += 1
        at += state + 1
    return 1
