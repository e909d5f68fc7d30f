"""Anchor positions from the distances between the anchors, with what is doubtful about them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np
from scipy.sparse.csgraph import connected_components

from host_tools.analysis.network_fit import RANGE_SIGMA_M, Fit, Network, Search
from host_tools.analysis.survey_comparison import Comparison
from host_tools.analysis.survey_frame import (
    aligned,
    handedness_is_known,
    levelled,
    oriented,
    spread_m,
)
from host_tools.errors import OwlError
from host_tools.recordings.extent import implausible_anchor
from host_tools.recordings.layout import MIN_SPACING_M, Point
from host_tools.recordings.site import Site, SiteAnchor

Distances = Mapping[tuple[int, int], float]

MAX_ANCHORS = 64
_REPEATS = 40
_RIVAL_COST = 4.0  # a layout this much costlier is still one seventh as likely
_NOTABLE_M = 0.3
_POOR_FIT_M = 0.15


@dataclass
class Survey:
    positions_m: dict[int, Point]
    sigmas_m: dict[int, Point]
    residuals_m: dict[tuple[int, int], float]  # measured minus fitted
    rejected: list[tuple[int, int]]
    frame: str
    doubts: list[str]
    moved_m: dict[int, float] | None  # None without an old site that mostly agrees

    @property
    def rms_m(self) -> float:
        kept = [r for pair, r in self.residuals_m.items() if pair not in self.rejected]
        return float(np.sqrt(np.mean(np.square(kept))))

    def site(self, old: Site | None = None) -> Site:
        """Keeps all else of `old`, but for the bias model of an anchor that has moved."""
        old = old or Site({})
        anchors = dict(old.anchors)
        for id_, (x, y, z) in self.positions_m.items():
            place = round(x, 3) + 0.0, round(y, 3) + 0.0, round(z, 3) + 0.0
            anchor = anchors.get(id_, SiteAnchor(place))
            anchors[id_] = replace(
                anchor,
                position_m=place,
                sigma_m=round(float(np.linalg.norm(self.sigmas_m[id_])), 3),
                bias_m=anchor.bias_m if math.dist(place, anchor.position_m) < _NOTABLE_M else None,
            )
        return replace(old, anchors=anchors)


def survey(
    distances: Distances,
    heights_m: Mapping[int, float] | None = None,
    positions_m: Mapping[int, tuple[float, ...]] | None = None,
    mirror: bool = False,
    old: Site | None = None,
) -> Survey:
    """Known heights and positions fix the frame; an old site, or a convention, what they leave."""
    ids, free = _network(distances)
    known_m = _known(ids, heights_m or {}, positions_m or {})
    search = Search(free)
    free_fit = search.run(search.blind_starts())
    comparison = Comparison(old, ids, free, free_fit) if old else None
    doubts = list(comparison.doubts) if comparison else []
    guide = comparison if not positions_m and not mirror else None
    if guide and guide.agrees and not heights_m:
        search = guide.search_in_old_frame()
        fit = min(search.fits)
    else:
        search = _search_with_known(search, known_m, mirror)
        doubts += _doubts_about_known(search, free_fit) if heights_m or positions_m else []
        fit = min(search.fits)
        fit = replace(fit, points=oriented(fit.points, known_m, mirror))
    sigmas_m, ambiguous = _uncertainty(search, fit)
    unknown_heights = np.isnan(known_m[:, 2])
    if unknown_heights.any() and (bulges_m := _bulges_if_flat_fits(free, fit)) is not None:
        sigmas_m[:, 2] = np.maximum(sigmas_m[:, 2], bulges_m * unknown_heights)
        doubts.append(
            "the layout is nearly flat, so height is poorly determined; "
            "measure the heights and give them with --height"
        )
    points, frame = fit.points, _frame(ids, known_m, mirror)
    if guide:
        points = guide.laid_over(points, axes=2 if heights_m else 3)
        frame = "that of the old site" + ", with z from the known heights" * bool(heights_m)
    _check_is_a_room(ids, points)
    pairs = [(ids[a], ids[b]) for a, b in free.pairs]
    return Survey(
        dict(zip(ids, map(tuple, points.tolist()), strict=True)),
        dict(zip(ids, map(tuple, sigmas_m.tolist()), strict=True)),
        dict(zip(pairs, free.residuals_m(fit.points).tolist(), strict=True)),
        [pair for pair, used in zip(pairs, fit.used, strict=True) if not used],
        frame,
        doubts + _doubts(ids, search.network, fit, ambiguous),
        comparison.shifts_m(points) if comparison and comparison.agrees else None,
    )


def _anchors(ids: Iterable[int]) -> str:
    names = list(map(str, ids))
    return f"anchor{'s' * (len(names) > 1)} {', '.join(names)}"


def _network(distances: Distances) -> tuple[list[int], Network]:
    ids = sorted({id_ for pair in distances for id_ in pair})
    if not 3 <= len(ids) <= MAX_ANCHORS:
        raise OwlError(
            f"a survey takes 3 to {MAX_ANCHORS} anchors, but there are distances between {len(ids)}"
        )
    ordered = sorted(distances)
    pairs = np.searchsorted(ids, ordered)
    graph = np.zeros((len(ids), len(ids)))
    graph[tuple(pairs.T)] = 1
    count, groups = connected_components(graph, directed=False)
    if count > 1:
        apart = _anchors(compress(ids, groups != np.bincount(groups).argmax()))
        raise OwlError(f"the distances do not determine the layout: none links {apart} to the rest")
    lengths = np.array([distances[pair] for pair in ordered])
    return ids, Network(pairs, lengths, np.full((len(ids), 3), np.nan))


def _check_is_a_room(ids: list[int], points: np.ndarray) -> None:
    """Refuse what no command would take as a site."""
    if fault := implausible_anchor(points.tolist()):
        index, cause = fault
        raise OwlError(
            f"for anchor {ids[index]}, {cause}; "
            "if the distances are centimetres, write 'distance [cm]' in the header"
        )
    for a, b in combinations(range(len(ids)), 2):
        if math.dist(points[a], points[b]) < MIN_SPACING_M:
            raise OwlError(f"anchors {ids[a]} and {ids[b]} come out at the same point")


def _known(
    ids: list[int], heights_m: Mapping[int, float], positions_m: Mapping[int, tuple[float, ...]]
) -> np.ndarray:
    if strangers := sorted({*heights_m, *positions_m} - set(ids)):
        raise OwlError(
            f"a height or position is given for {_anchors(strangers)}, without a distance"
        )
    unknown = {id_: (np.nan, np.nan, heights_m.get(id_, np.nan)) for id_ in ids}
    return np.array([positions_m.get(id_, unknown[id_]) for id_ in ids], float)


def _rivals(fits: list[Fit]) -> list[Fit]:
    """The best fit, and those nearly as good that differ from it and from each other."""
    rivals: list[Fit] = []
    for fit in sorted(fits):
        if rivals and (fit.cost > rivals[0].cost + _RIVAL_COST or len(rivals) == 8):
            break
        if all(
            np.abs(aligned(fit.points, r.points) - r.points).max() > RANGE_SIGMA_M for r in rivals
        ):
            rivals.append(fit)
    return rivals


def _search_with_known(free: Search, known_m: np.ndarray, mirror: bool) -> Search:
    placed = [
        replace(fit, points=oriented(levelled(fit.points, known_m[:, 2]), known_m, mirror))
        for fit in _rivals(free.fits)
    ]
    search = Search(replace(free.network, known_m=known_m))
    if np.isfinite(known_m).any():
        search.run([fit.points for fit in placed])
    else:
        search.fits = placed
    return search


def _uncertainty(search: Search, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations as [anchor, axis], and which anchors fit as well somewhere else."""
    known = np.isfinite(search.network.known_m)
    # Only the shape is in question, so what nothing holds in place is first laid over the fit.
    loose_axes = 0 if handedness_is_known(search.network.known_m) else 2
    if known[:, 2].sum() < 3 or search.network.known_sigma_m > RANGE_SIGMA_M:
        loose_axes = 3

    def offsets(points: np.ndarray, trim: bool = False) -> np.ndarray:
        points, weights = points.copy(), np.ones(len(points))
        for _ in range((10 if trim else 1) if loose_axes else 0):
            points[:, :loose_axes] = aligned(
                points[:, :loose_axes], fit.points[:, :loose_axes], weights
            )
            weights = 1 / (RANGE_SIGMA_M**2 + ((points - fit.points) ** 2).sum(axis=1))
        return points - fit.points

    repeats = np.array([offsets(points) for points in search.resampled(fit, _REPEATS)])
    sigmas_m = np.sqrt((repeats**2).mean(axis=0))
    rivals_m = np.abs([offsets(rival.points, trim=True) for rival in _rivals(search.fits)]).max(
        axis=0
    )
    ambiguous = np.linalg.norm(rivals_m, axis=1) > np.maximum(
        _NOTABLE_M, 4 * np.linalg.norm(sigmas_m, axis=1)
    )
    return np.where(ambiguous[:, None], np.maximum(sigmas_m, rivals_m), sigmas_m), ambiguous


def _bulges_if_flat_fits(free: Network, fit: Fit) -> np.ndarray | None:
    """Each anchor's distance from the layout's plane, if a flat layout explains the distances too.

    In a 4 m square, a shared antenna-delay error of 0.15 m passes for a metre of height.
    """
    centred = fit.points - fit.points.mean(axis=0)
    upright = centred @ np.linalg.svd(centred)[2].T
    flat = free.solve(upright * [1, 1, 0], fit.used)  # nothing pulls a point out of the plane
    fits = np.sqrt(np.mean(free.residuals_m(flat)[fit.used] ** 2)) < RANGE_SIGMA_M + fit.sigma_m
    return np.abs(upright[:, 2]) if fits else None


def _frame(ids: list[int], known_m: np.ndarray, mirror: bool) -> str:
    heights, places = np.isfinite(known_m[:, 2]).sum(), np.isfinite(known_m[:, 0])
    if handedness_is_known(known_m):
        return "that of the known positions"
    vertical = (
        "z from the known heights" if heights >= 3 else "z along the layout's flattest direction"
    )
    origin = f"anchor {ids[0]} at x = y{' = z' * (not heights)} = 0, " * (not places.any())
    heading = (
        "x and y from the known positions" if places.sum() > 1 else "+x towards the next anchor"
    )
    side = f"the first anchor off that line on its {'right' if mirror else 'left'}"
    remedy = f"If the room is the mirror image of this, {'drop' if mirror else 'add'} --mirror"
    return f"{origin}{heading}, {side}, {vertical}. {remedy}"


def _doubts_about_known(search: Search, free_fit: Fit) -> list[str]:
    known_m, fit = search.network.known_m, min(search.fits)
    doubts = []
    if fit.cost > free_fit.cost + _RIVAL_COST * (2 + np.isfinite(known_m).sum() / 2):
        doubts.append("the known heights or positions contradict the distances; check them")
    given = np.isfinite(known_m[:, 2])
    if not given.all() and spread_m(fit.points[given])[2] < RANGE_SIGMA_M < spread_m(fit.points)[2]:
        doubts.append(
            "the known heights leave open which way is up; give four, of anchors not in one plane"
        )
    return doubts


def _doubts(ids: list[int], network: Network, fit: Fit, ambiguous: np.ndarray) -> list[str]:
    doubts = []
    loose = network.loose_points(fit.used)
    if loose.any() or ambiguous.any():
        which = _anchors(compress(ids, loose if loose.any() else ambiguous))
        how = "can move without changing any" if loose.any() else "would fit as well somewhere else"
        doubts.append(
            f"the distances do not determine the layout: {which} {how}; "
            "an anchor needs four distances, to anchors that are not in one plane"
        )
    spread = spread_m(fit.points)
    if spread[1] < 0.1 * spread[0]:
        doubts.append(
            "the anchors are almost in a line, so all but their order is poorly determined"
        )
    if fit.sigma_m > _POOR_FIT_M:
        doubts.append(
            f"the distances contradict each other by about {fit.sigma_m:.2f} m; "
            "are some obstructed, or the antenna delays not calibrated?"
        )
    elif not network.redundancy() and not np.isfinite(network.known_m).any() and not loose.any():
        doubts.append("no distance is spare, so a wrong one would go unnoticed")
    return doubts
