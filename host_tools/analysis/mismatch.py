"""Says when a track's error is mostly a difference of clocks or axes between it and its truth."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from host_tools.analysis.alignment import Alignment, Pair, rigid_fit, spreads_m

_MIN_EXPLAINED_M = 0.2  # a smaller difference may well be the radio's own bias
_MAX_LEFT = 0.7  # of the RMSE
_AS_GOOD = 1.2  # the simplest cause within this factor of the best is named


def explain(pair: Pair, rmse_m: float) -> str | None:
    """A sentence on the simplest cause that accounts for much of `rmse_m`, if there is one."""
    if rmse_m < _MIN_EXPLAINED_M or len(pair.fixes) < 10 or len(pair.poses) < 2:
        return None
    causes = list(_causes(pair))
    best_m = min((left_m for left_m, _, _ in causes), default=rmse_m)
    for left_m, cause, cure in causes:
        matters = left_m < _MAX_LEFT * rmse_m and rmse_m**2 - left_m**2 > _MIN_EXPLAINED_M**2
        if matters and left_m <= _AS_GOOD * best_m + 0.005:
            return (
                f"Truth and track differ by {cause}. Without that the RMSE would be about "
                f"{left_m:.2f} m; {cure}."
            )
    return None


def in_metres(vector: np.ndarray) -> str:
    return ", ".join(f"{value:z.3f}" for value in vector) + " m"


def _rms_m(errors: np.ndarray) -> float:
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def _causes(pair: Pair) -> Iterator[tuple[float, str, str]]:
    """The RMSE that each cause leaves, the cause and its cure. The simplest come first."""
    actual, estimated = pair.matched()
    if len(actual) < 10:
        return
    offset_m = (estimated - actual).mean(axis=0)
    shift = f"a shift of {in_metres(offset_m)}"
    yield _rms_m(actual + offset_m - estimated), shift, "--align rigid removes it"
    if spreads_m(actual)[0] < _MIN_EXPLAINED_M:
        return
    timed = pair.align(["time"])
    yield _left_m(pair, timed), f"a time shift of {timed.shift_s:.2f} s", "--align time removes it"
    yield from _swaps(actual, estimated, centred=False)
    turned = Alignment(0.0, np.zeros(3), *rigid_fit(actual, estimated))
    turn = _left_m(pair, turned), _turn(turned), "--align rigid removes it"
    # A flat path that is mirrored also fits when turned upside down, which is the less likely.
    upright = turned.rotation[2, 2] > 0.7
    if upright:
        yield turn
    yield from _swaps(actual, estimated, centred=True)
    if not upright:
        yield turn
    both = pair.align(["time", "rigid"])
    cause = f"a time shift of {both.shift_s:.2f} s, {_turn(both)}"
    yield _left_m(pair, both), cause, "--align time,rigid removes it"
    mirrored = Pair(pair.fixes, pair.poses * (1, 1, -1, 1, 1, 1, 1, 1))
    left_m = _left_m(mirrored, mirrored.align(["time", "rigid"]))
    yield left_m, "a mirror image", "look for swapped or negated axes in the truth and the site"


def _left_m(pair: Pair, alignment: Alignment) -> float:
    actual, estimated = pair.matched(alignment.shift_s)
    if not len(actual):
        return np.inf
    return _rms_m(actual @ alignment.rotation.T + alignment.offset_m - estimated)


def _turn(alignment: Alignment) -> str:
    angle = np.degrees(np.arccos(np.clip((np.trace(alignment.rotation) - 1) / 2, -1, 1)))
    return f"a turn of {angle:.0f} degrees and a shift of {in_metres(alignment.offset_m)}"


def _swaps(
    actual: np.ndarray, estimated: np.ndarray, centred: bool
) -> Iterator[tuple[float, str, str]]:
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        if order != (0, 1, 2) or min(signs) < 0:
            errors = actual[:, order] * signs - estimated
            names = ", ".join("-" * (s < 0) + "xyz"[k] for k, s in zip(order, signs, strict=True))
            cause = f"{'a shift and ' * centred}swapped axes: the track's x, y, z are the truth's "
            left_m = _rms_m(errors - centred * errors.mean(axis=0))
            yield left_m, cause + names, "correct the columns of the truth or of the site"
