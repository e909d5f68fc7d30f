"""Ready-made TDOAs in the default filter. A tag that hears Owl's frames does not load this."""

from device.estimation.anchors import find, sight
from device.estimation.layout import HINTS
from device.estimation.measurement import fuse, is_watch_due
from device.fixed import from_mm
from device.viper import const, micropython, ptr32

_MAX_DIFFERENCE_MM = const(4_000_000)


@micropython.viper
def observe_tdoa(w: ptr32, site: ptr32, a: int, b: int, difference_mm: int, w_array: object) -> int:
    """Take in the distance to anchor b minus that to anchor a. Gives `is_watch_due`."""
    near = w[int(HINTS) + (a & 31)]
    far = w[int(HINTS) + (b & 31)]
    if near == 0 or far == 0 or near == far or w[near] != a or w[far] != b:
        near = int(find(w, site, a, 0))
        far = int(find(w, site, b, 0))
        if near == 0 or far == 0 or a == b or w[near] != a:
            return 0
    if difference_mm > _MAX_DIFFERENCE_MM or difference_mm < 0 - _MAX_DIFFERENCE_MM:
        return 0
    residual = int(from_mm(difference_mm)) - int(sight(w, site, far, 1))
    residual += int(sight(w, site, near, -1))
    fuse(w, far, near, residual, 0, w_array)
    return int(is_watch_due(w))
