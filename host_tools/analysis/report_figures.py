"""The figures of a report. Colours follow the paper's Figs. 7 and 8."""

from collections.abc import Mapping, Sequence

import numpy as np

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
from host_tools.analysis.page import INK, Json, anchor_marks, axis, figure, top_view_axes

_BLUE, _RED, _GREEN, _AMBER = "#1f66d0", "#d9442e", "#1b9e5a", "#d98a00"
_BAND = "rgba(31, 102, 208, 0.14)"
_RESIDUAL_COLUMNS = 4

Anchors = Mapping[int, Sequence[float]]


def _line(name: str, colour: str, width: float = 1.4, **more: object) -> Json:
    style = {"color": colour, "width": width}
    return {"name": name, "legendgroup": name, "mode": "lines", "line": style, **more}


def _where_valid(track: TrackDigest, columns: slice) -> np.ndarray:
    """A track that is never valid is shown as it is, since nothing else would be left."""
    shown = (track.points[:, [VALID]] == 1) | (not track.valid_rows)
    return np.where(shown, track.points[:, columns], np.nan)


def _paths(track: TrackDigest) -> list[tuple[str, str, np.ndarray]]:
    paths = [
        ("reference", INK, track.points[:, REFERENCE]),
        ("estimate", _BLUE, _where_valid(track, ESTIMATE)),
        ("truth", _RED, track.points[:, TRUTH]),
    ]
    return [path for path in paths if np.isfinite(path[2]).any()]


def _over_time(track: TrackDigest, **more: object) -> Json:
    """The time axis, with the stretches that have no valid fix shaded."""
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shade |= {"fillcolor": "rgba(120, 125, 140, 0.2)", "line": {"width": 0}}
    spans = sorted(track.invalid_spans_s(), key=lambda span: span[0] - span[1])[:300]
    return {
        "xaxis": axis("t (s)", range=[track.start_s, track.end_s], exponentformat="none", **more),
        "shapes": [shade | {"x0": start, "x1": end} for start, end in spans],
        "hovermode": "x unified",
    }


def space(track: TrackDigest, anchors: Anchors) -> str:
    traces = [
        _line(name, colour, 3, type="scatter3d", x=path[:, 0], y=path[:, 1], z=path[:, 2])
        for name, colour, path in _paths(track)
    ]
    scene = {f"{k}axis": axis(f"{k} (m)", nticks=6) for k in "xyz"}
    camera = {"eye": {"x": -1.0, "y": -2.0, "z": 1.1}, "center": {"z": -0.15}}
    layout = {
        "scene": scene | {"aspectmode": "data", "camera": camera},
        "margin": {"l": 0, "r": 0, "t": 30, "b": 0},
    }
    return figure([*traces, anchor_marks(anchors, "xyz")], layout, 470)


def top_view(track: TrackDigest, anchors: Anchors) -> str:
    traces = [
        _line(name, colour, x=path[:, 0], y=path[:, 1]) for name, colour, path in _paths(track)
    ]
    return figure([*traces, anchor_marks(anchors)], top_view_axes(), 470)


def coordinates(track: TrackDigest) -> str:
    t = track.points[:, T]
    layout, traces = _over_time(track, anchor="y3"), []
    for index, letter in enumerate("xyz"):
        top = 1 - index * 0.345
        layout[f"yaxis{index + 1}"] = axis(f"{letter} (m)", domain=[max(top - 0.31, 0), top])
        traces += [
            _line(name, colour, x=t, y=path[:, index], yaxis=f"y{index + 1}", showlegend=not index)
            for name, colour, path in _paths(track)
        ]
    return figure(traces, layout, 500)


def error(track: TrackDigest) -> str:
    t = track.points[:, T]
    errors = _where_valid(track, ESTIMATE) - track.points[:, TRUTH]
    sigma = np.linalg.norm(_where_valid(track, SIGMA), axis=1)
    traces = [
        _line(
            f"{times}σ",
            _BAND,
            0,
            x=t,
            y=np.nan_to_num(times * sigma),
            fill="tozeroy",
            fillcolor=_BAND,
        )
        for times in (3, 1)
        if np.isfinite(sigma).any()
    ]
    if np.isfinite(errors).any():
        traces.append(_line("3D error", _BLUE, x=t, y=np.linalg.norm(errors, axis=1)))
        traces.append(_line("horizontal error", _GREEN, x=t, y=np.hypot(*errors.T[:2])))
    if not traces:
        return ""
    # The wide band of the first moments would squash all the rest.
    shown = np.linalg.norm(errors, axis=1)
    top = 1.1 * max(
        np.nanmax(shown, initial=0.01), 3 * np.percentile(np.nan_to_num(sigma), 90).item()
    )
    return figure(traces, _over_time(track) | {"yaxis": axis("m", range=[0, top])}, 300)


def residuals(anchors: Mapping[int, AnchorDigest]) -> str:
    series = {id_: anchor.series.rows() for id_, anchor in anchors.items()}
    sizes = np.abs(np.concatenate(list(series.values()))[:, 1:])
    reach = max(1.5 * np.percentile(sizes, 95, axis=0).max().item(), 0.05)
    columns = min(len(series), _RESIDUAL_COLUMNS)
    rows = -(-len(series) // columns)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.08, "ygap": 0.3}
    layout: Json = {"grid": grid, "annotations": []}
    traces = []
    for index, (id_, values) in enumerate(series.items()):
        n = str(index + 1) if index else ""
        place: Json = {
            "x": values[:, 0],
            "xaxis": f"x{n}",
            "yaxis": f"y{n}",
            "showlegend": not index,
        }
        dots = {"mode": "markers", "marker": {"color": _BLUE, "size": 3, "opacity": 0.55}}
        traces.append(_line("residual", _BLUE, y=values[:, 1], **place) | dots)
        traces.append(_line("estimated bias", _AMBER, y=values[:, 2], **place))
        is_left, is_bottom = index % columns == 0, index + columns >= len(series)
        layout[f"xaxis{n}"] = axis("t (s)" * is_bottom, matches="x" if n else None, zeroline=False)
        layout[f"yaxis{n}"] = axis(
            "m" * is_left, range=[-reach, reach], matches="y" if n else None, showticklabels=is_left
        )
        layout["annotations"].append(
            {"text": f"anchor {id_}", "showarrow": False, "bgcolor": "white"}
            | {"xref": f"x{n} domain", "yref": f"y{n} domain", "x": 0, "y": 1}
        )
    return figure(traces, layout, 80 + 160 * rows)
