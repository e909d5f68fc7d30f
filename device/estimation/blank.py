"""A filter's buffers before its first input. Only start-up needs this module."""

from device.estimation import layout
from device.estimation.layout import SITE_CALIBRATED, SITE_PLACED, SITE_ROW_WORDS
from device.estimation.tuning import ARRIVAL_WIDENING_Q14, MAX_SIGMA_MM, OUTLIER
from device.fixed import from_mm
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from device.viper import Ints

_WORLD_MM = const(2_000_000)


def new_site(settings: dict) -> "Ints":
    """The anchors' given positions and calibrations, as `anchors.py` reads them."""
    starts: dict[int, int] = {}
    for row in settings["anchors_mm"] + settings["bias_mm"]:
        starts.setdefault(row[0], layout.SITE_ROWS + len(starts) * SITE_ROW_WORDS)
    site = int32s(layout.SITE_ROWS + len(starts) * SITE_ROW_WORDS)
    site[layout.SITE_END] = len(site)
    for key, flag in (("anchors_mm", SITE_PLACED), ("bias_mm", SITE_CALIBRATED)):
        for row in settings[key]:
            start = starts[row[0]]
            site[start] = row[0]
            site[start + flag] = 1
            for index in range(1, len(row)):
                site[start + flag + index] = from_mm(row[index])
    return site


def new_state(settings: dict, states: int, clock_states: int) -> "Ints":
    """The buffer `w` of `layout.py`."""
    count = states + clock_states
    w = int32s(layout.P + (count + 1) * (count + 2) // 2)
    w[layout.STATES] = count
    w[layout.CLOCK] = states if clock_states else 0
    w[layout.RECORDS_END] = layout.RECORDS
    w[layout.AXES] = 3
    if settings["height_mm"] is not None:
        w[layout.AXES] = 2
        w[2] = from_mm(settings["height_mm"])
    w[layout.PROMISED_AXES] = 2 if settings["horizontal"] else w[layout.AXES]
    # A user who accepts a larger standard deviation accepts a larger error in proportion.
    w[layout.FENCE] = max(settings["max_sigma_mm"] * (OUTLIER >> 6) // MAX_SIGMA_MM, OUTLIER >> 6)
    arrivals = clock_states and settings["estimator"] == "default"
    w[layout.WIDENING] = ARRIVAL_WIDENING_Q14 if arrivals else 1 << 14
    w[layout.BOUNDED] = 1 if settings["bounds_mm"] else 0
    bounds_mm = settings["bounds_mm"] or [-_WORLD_MM] * 3 + [_WORLD_MM] * 3
    for index in range(6):
        w[layout.BOUNDS + index] = from_mm(bounds_mm[index])
    w[layout.MAX_VARIANCE] = (from_mm(settings["max_sigma_mm"]) >> 8) ** 2
    return w
