"""Each anchor's antenna delay, from distances measured between known positions."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from device.start.radios import radio_driver
from host_tools.analysis.observations import Pair
from host_tools.errors import OwlError
from host_tools.recordings.events import METRES_PER_TICK
from host_tools.recordings.site import Site

_SCALE_M = 0.05
_WRONG_M = 0.25
_MAX_ERROR_M = 10.0


@dataclass(frozen=True)
class DelayFit:
    """`errors_m` is what each anchor added to every distance; `site` has the mended delays."""

    site: Site
    errors_m: dict[int, float]
    rms_m: float
    rejected: list[Pair]
    doubts: list[str]


def _configured_delay_ticks(site: Site, anchor_id: int) -> float:
    """Ranging sees only the sum of the two registers, so this is their mean."""
    if (ticks := site.anchors[anchor_id].antenna_delay_ticks) is not None:
        return ticks
    radio = radio_driver({}).Settings(**site.radio)
    return (radio.tx_antenna_delay_ticks + radio.rx_antenna_delay_ticks) / 2


def fit_delays(distances: dict[Pair, float], site: Site) -> DelayFit:
    """`site` holds the true positions, and the delays that were in use while measuring."""
    ids = sorted({id_ for pair in distances for id_ in pair})
    if strangers := [id_ for id_ in ids if id_ not in site.anchors]:
        raise site.error(f"has no anchor {strangers[0]}, which the distances name")
    places, pairs = site.positions_m, list(distances)
    excess_m = np.array([distances[a, b] - math.dist(places[a], places[b]) for a, b in pairs])
    ends = np.array([[id_ in pair for id_ in ids] for pair in pairs], float)
    if np.linalg.matrix_rank(ends) < len(ids):
        raise OwlError(
            "the distances cannot tell the anchors' delays apart: "
            "that takes three anchors that all hear each other"
        )
    errors_m = np.linalg.lstsq(ends, excess_m, rcond=None)[0]
    for loss in ("soft_l1", "cauchy"):  # the first is convex, and finds the second its start
        errors_m = least_squares(
            lambda x: ends @ x - excess_m, errors_m, lambda _: ends, loss=loss, f_scale=_SCALE_M
        ).x
    if np.abs(errors_m).max() > _MAX_ERROR_M:
        raise site.error("the distances are metres off its positions; is it the right site?")
    residuals_m = excess_m - ends @ errors_m
    kept = np.abs(residuals_m) <= max(_WRONG_M, 4 * np.median(np.abs(residuals_m)))
    rms_m = float(np.sqrt(np.mean(residuals_m[kept] ** 2)))
    doubts = []
    if len(pairs) == len(ids):
        doubts.append(
            "no distance is spare, so an error in the site goes into the delays unnoticed"
        )
    if rms_m > 2 * _SCALE_M or kept.mean() < 0.9:
        doubts.append("delays alone do not explain the distances; check the site's positions")
    if unheard := sorted(site.anchors.keys() - set(ids)):
        doubts.append(
            f"anchors without a distance keep their delay: {', '.join(map(str, unheard))}"
        )
    anchors = dict(site.anchors)
    for id_, error_m in zip(ids, errors_m, strict=True):
        ticks = round(_configured_delay_ticks(site, id_) + error_m / METRES_PER_TICK)
        anchors[id_] = replace(anchors[id_], antenna_delay_ticks=min(max(ticks, 0), 0xFFFF))
    return DelayFit(
        replace(site, anchors=anchors),
        dict(zip(ids, errors_m.tolist(), strict=True)),
        rms_m,
        [pair for pair, is_kept in zip(pairs, kept, strict=True) if not is_kept],
        doubts,
    )
