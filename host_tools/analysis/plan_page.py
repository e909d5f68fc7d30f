"""Maps of where a fix is valid, and of the bound on its error."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from host_tools.analysis.crlb import Method
from host_tools.analysis.page import (
    Json,
    anchor_marks,
    bullets,
    figure,
    panel,
    table,
    tiles,
    top_view_axes,
    write_page,
)
from host_tools.analysis.plan import Plan

METHOD_NAMES: dict[Method, str] = {
    "tdoa": "TDOA, or TOA with unknown offset",
    "toa-synchronized": "TOA with a synchronized clock",
}
_CELLS = 90
_TRIED_CELLS = 12
_VALIDITIES = (("no fix", "#e9a39b"), ("horizontal", "#f6e3a1"), ("3D", "#a9d8a3"))
_MARGIN = 0.15
_SCALE_STEPS = (0.5, 1, 2, 5, 10, 20, 50)  # times the noise of one arrival


def metres(value: float) -> str:
    return f"{value:.3f} m" if np.isfinite(value) else "unbounded"


def heat_maps(plan: Plan, method: Method, overlays: Sequence[Json] = ()) -> list[str]:
    """The horizontal map and, unless the height is known, the vertical one. All share a scale."""
    low = np.minimum(plan.room.low_m, plan.positions.min(axis=0))[:2]
    high = np.maximum(plan.room.high_m, plan.positions.max(axis=0))[:2]
    margin = _MARGIN * (high - low).max()
    xs, ys = np.linspace(low - margin, high + margin, _CELLS).T
    points = np.column_stack(
        [np.tile(xs, _CELLS), np.repeat(ys, _CELLS), np.full(_CELLS**2, plan.height_m)]
    )
    steps = plan.sigma_m * np.array(_SCALE_STEPS)
    hull = np.vstack([plan.hull(), plan.hull()[:1]])
    outline = {
        "name": "hull",
        "mode": "lines",
        "line": {"color": "#1d2433", "dash": "dot", "width": 1.5},
    }

    def heat_map(errors_m: np.ndarray) -> str:
        errors_m = np.minimum(errors_m, 999).reshape(_CELLS, _CELLS)
        heat = {
            "type": "heatmap",
            "x": xs,
            "y": ys,
            "z": np.log10(errors_m),
            "customdata": errors_m,
            "zmin": np.log10(steps[0]),
            "zmax": np.log10(steps[-1]),
            "zsmooth": "best",
            "colorscale": list(
                zip(
                    (0, 0.2, 0.4, 0.7, 1),
                    ("#2b83ba", "#abdda4", "#ffffbf", "#fdae61", "#d7191c"),
                    strict=True,
                )
            ),
            "colorbar": {
                "tickvals": np.log10(steps),
                "ticktext": [f"{step:.2g} m" for step in steps],
                "thickness": 12,
            },
            "hovertemplate": "x %{x:.1f}, y %{y:.1f}: %{customdata:.3f} m<extra></extra>",
        }
        traces = [
            heat,
            outline | {"x": hull[:, 0], "y": hull[:, 1]},
            *overlays,
            anchor_marks(plan.anchors),
        ]
        axes = top_view_axes()
        axes["xaxis"]["range"], axes["yaxis"]["range"] = xs[[0, -1]], ys[[0, -1]]
        return figure(traces, axes, 440)

    return [heat_map(errors) for errors in plan.errors_m(points, method)[: 2 - plan.known_height]]


def _validity_map(plan: Plan) -> str:
    edges = np.linspace(plan.room.low_m[:2], plan.room.high_m[:2], _TRIED_CELLS + 1)
    xs, ys = ((edges[1:] + edges[:-1]) / 2).T
    found = plan.validity(np.array([(x, y, plan.height_m) for y in ys for x in xs]))
    names, colours = zip(*_VALIDITIES, strict=True)
    cells = {
        "type": "heatmap",
        "x": xs,
        "y": ys,
        "z": found.reshape(_TRIED_CELLS, _TRIED_CELLS),
        "zmin": -0.5,
        "zmax": 2.5,
        "colorscale": [((at + end) / 3, colours[at]) for at in range(3) for end in (0, 1)],
        "colorbar": {"tickvals": [0, 1, 2], "ticktext": names, "thickness": 12},
        "hoverinfo": "skip",
    }
    return figure([cells, anchor_marks(plan.anchors)], top_view_axes(), 440)


def write_plan(path: Path, plan: Plan, title: str) -> None:
    subtitle = (
        f"Cramér-Rao bound for one round of arrivals with σ = {plan.sigma_m:g} m · "
        f"maps at {'a known height of' if plan.known_height else 'z ='} {plan.height_m:.2f} m"
    )
    write_page(path, title, subtitle, _parts(plan))


def _parts(plan: Plan) -> Iterator[str]:
    names = ("Horizontal error", "Vertical error")[: 2 - plan.known_height]
    means = list(zip(names, plan.mean_errors_m(), strict=False))
    yield tiles(
        {"Anchors": str(len(plan.anchors))}
        | {f"Mean {name.lower()} in the room": metres(mean) for name, mean in means}
        | {f"{name} to expect": metres(mean * plan.bias_factor) for name, mean in means}
    )
    if weaknesses := plan.weaknesses():
        yield panel("What is weak", "", bullets(weaknesses))
    found_by = "The tag's own code, tried at each place. A 3D fix is valid horizontally too."
    yield panel("Where a fix is valid", found_by, _validity_map(plan))
    for method, caption in METHOD_NAMES.items():
        caption += (
            ": what Owl's tags use."
            if method == "tdoa"
            else ", or two-way ranging: for comparison."
        )
        for name, drawn in zip(names, heat_maps(plan, method), strict=True):
            yield panel(name, caption, drawn, wide=False)
    rows = (
        [str(id_), *(f"{value:z.2f}" for value in place)] for id_, place in plan.anchors.items()
    )
    yield panel("Anchors", "", table(["Anchor", "x (m)", "y (m)", "z (m)"], rows))
