"""The figures of a report. Colours follow the paper's Figs. 7 and 8."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from typing import NamedTuple

import numpy as np

from host_tools.analysis.comparison import Comparison
from host_tools.analysis.digest import (
    ESTIMATE,
    REFERENCE,
    SIGMA,
    TRUTH,
    VALID,
    AnchorDigest,
    T,
    TrackDigest,
)
from host_tools.analysis.page import (
    INK,
    Json,
    anchor_marks,
    axis,
    figure,
    small_figures,
    top_view_axes,
)

_BLUE, _RED, _GREEN, _AMBER = "#1f66d0", "#d9442e", "#1b9e5a", "#d98a00"
_BAND = "rgba(31, 102, 208, 0.14)"
_TRACK_COLOURS = (_BLUE, _GREEN, _AMBER, "#8a4fc8", "#13a0b0", "#c2479a", "#7a5c3a")

Anchors = Mapping[int, Sequence[float]]


def _line(name: str, colour: str, width: float = 1.4, **more: object) -> Json:
    style = {"color": colour, "width": width}
    return {"name": name, "legendgroup": name, "mode": "lines", "line": style, **more}


def _where_valid(track: TrackDigest, columns: slice) -> np.ndarray:
    """A track that is never valid is shown as it is, since nothing else would be left."""
    shown = (track.points[:, [VALID]] == 1) | (not track.valid_rows)
    return np.where(shown, track.points[:, columns], np.nan)


class _Path(NamedTuple):
    name: str
    colour: str
    t: np.ndarray
    points: np.ndarray


class Lines:
    """What is drawn, in the first track's axes and in seconds from its start."""

    def __init__(self, tracks: Sequence[Comparison]) -> None:
        self.first, home = tracks[0].digest, tracks[0].alignment
        self.t = self.first.points[:, T] - self.first.start_s
        self.errors, estimates = [], []
        for number, (each, colour) in enumerate(zip(tracks, cycle(_TRACK_COLOURS)), 1):
            digest, own = each.digest, each.alignment
            name = f"track {number}" if len(tracks) > 1 else "estimate"
            t = digest.points[:, T] - self.first.start_s - own.shift_s + home.shift_s
            points = _where_valid(digest, ESTIMATE)
            self.errors.append(_Path(name, colour, t, points - digest.points[:, TRUTH]))
            points = (points - own.offset_m) @ own.rotation @ home.rotation.T + home.offset_m
            estimates.append(_Path(name, colour, t, points))
        paths = [
            _Path("reference", INK, self.t, self.first.points[:, REFERENCE]),
            *estimates,
            _Path("truth", _RED, self.t, self.first.points[:, TRUTH]),
        ]
        self.paths = [path for path in paths if np.isfinite(path.points).any()]
        times = np.concatenate([path.t for path in estimates])
        self.span_s = [min(times.min().item(), 0), times.max().item()]


def _over_time(lines: Lines, **more: object) -> Json:
    """The time axis, with the stretches that have no valid fix shaded."""
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shade |= {"fillcolor": "rgba(120, 125, 140, 0.2)", "line": {"width": 0}}
    zero_s = lines.first.start_s
    spans = sorted(lines.first.invalid_spans_s(), key=lambda span: span[0] - span[1])[:300]
    return {
        "xaxis": axis("t (s)", range=lines.span_s, exponentformat="none", **more),
        "shapes": [shade | {"x0": start - zero_s, "x1": end - zero_s} for start, end in spans],
        "hovermode": "x unified",
    }


def space(lines: Lines, anchors: Anchors) -> str:
    traces = [
        _line(name, colour, 3, type="scatter3d", x=path[:, 0], y=path[:, 1], z=path[:, 2])
        for name, colour, _, path in lines.paths
    ]
    scene = {f"{k}axis": axis(f"{k} (m)", nticks=6) for k in "xyz"}
    camera = {"eye": {"x": -1.0, "y": -2.0, "z": 1.1}, "center": {"z": -0.15}}
    layout = {
        "scene": scene | {"aspectmode": "data", "camera": camera},
        "margin": {"l": 0, "r": 0, "t": 30, "b": 0},
    }
    return figure([*traces, anchor_marks(anchors, "xyz")], layout, 470)


def top_view(lines: Lines, anchors: Anchors) -> str:
    traces = [
        _line(name, colour, x=path[:, 0], y=path[:, 1]) for name, colour, _, path in lines.paths
    ]
    return figure([*traces, anchor_marks(anchors)], top_view_axes(), 470)


def coordinates(lines: Lines) -> str:
    layout, traces = _over_time(lines, anchor="y3"), []
    for index, letter in enumerate("xyz"):
        top = 1 - index * 0.345
        layout[f"yaxis{index + 1}"] = axis(f"{letter} (m)", domain=[max(top - 0.31, 0), top])
        traces += [
            _line(name, colour, x=t, y=path[:, index], yaxis=f"y{index + 1}", showlegend=not index)
            for name, colour, t, path in lines.paths
        ]
    return figure(traces, layout, 500)


def error(lines: Lines) -> str:
    sigma = np.linalg.norm(_where_valid(lines.first, SIGMA), axis=1)
    traces = [
        _line(
            f"{times}σ",
            _BAND,
            0,
            x=lines.t,
            y=np.nan_to_num(times * sigma),
            fill="tozeroy",
            fillcolor=_BAND,
        )
        for times in (3, 1)
        if np.isfinite(sigma).any()
    ]
    alone = len(lines.errors) == 1
    for name, colour, t, errors in lines.errors:
        if np.isfinite(errors).any():
            sizes = np.linalg.norm(errors, axis=1)
            traces.append(_line("3D error" if alone else name, colour, x=t, y=sizes))
            if alone:
                traces.append(_line("horizontal error", _GREEN, x=t, y=np.hypot(*errors.T[:2])))
    if not traces:
        return ""
    # The wide band of the first moments would squash all the rest.
    shown = np.linalg.norm(np.concatenate([path.points for path in lines.errors]), axis=1)
    top = 1.1 * max(
        np.nanmax(shown, initial=0.01), 3 * np.percentile(np.nan_to_num(sigma), 90).item()
    )
    return figure(traces, _over_time(lines) | {"yaxis": axis("m", range=[0, top])}, 300)


def residuals(anchors: Mapping[int, AnchorDigest], start_s: float) -> str:
    series = {id_: anchor.series.rows() for id_, anchor in anchors.items()}
    sizes = np.abs(np.concatenate(list(series.values()))[:, 1:])
    reach = max(1.5 * np.percentile(sizes, 95, axis=0).max().item(), 0.05)
    dots = {"mode": "markers", "marker": {"color": _BLUE, "size": 3, "opacity": 0.55}}
    figures = []
    for id_, values in series.items():
        t = values[:, 0] - start_s
        traces = [
            _line("residual", _BLUE, x=t, y=values[:, 1]) | dots,
            _line("estimated bias", _AMBER, x=t, y=values[:, 2]),
        ]
        layout = {
            "xaxis": axis("t (s)", zeroline=False),
            "yaxis": axis(f"anchor {escape(str(id_), quote=False)} (m)", range=[-reach, reach]),
            "showlegend": False,
        }
        figures.append(figure(traces, layout, 200))
    return small_figures(figures)
