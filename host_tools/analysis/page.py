"""One self-contained HTML page of figures. All text is escaped here; none goes into a figure."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from host_tools.output import replacing

Json = dict[str, Any]

INK, GRID = "#1d2433", "#e6e8ee"
_LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "separators": ".",  # none for thousands, which only some ticks would get
    "margin": {"l": 56, "r": 12, "t": 30, "b": 44},
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
}


def axis(title: str = "", **more: Any) -> Json:
    return {"title": {"text": title}, "gridcolor": GRID, "zerolinecolor": "#c9cdd6", **more}


def top_view_axes() -> Json:
    return {
        "xaxis": axis("x (m)", constrain="domain"),
        "yaxis": axis("y (m)", constrain="domain", scaleanchor="x"),
    }


def anchor_marks(anchors: Mapping[int, Sequence[float]], axes: str = "xy") -> Json:
    """Anchors that stand above one another share a label in a top view."""
    places = np.reshape(list(anchors.values()), (-1, 3))
    labels = [escape(str(id_), quote=False) for id_ in anchors]  # plotly obeys some HTML
    if axes == "xy" and anchors:
        near_m = 0.07 * np.ptp(places[:, :2], axis=0).max()
        groups: list[list[str]] = [[] for _ in labels]
        for label, place in zip(labels, places, strict=True):
            is_near = np.linalg.norm((places - place)[:, :2], axis=1) <= near_m
            groups[np.where(is_near, places[:, 1], -np.inf).argmax()].append(label)
        labels = [", ".join(group) for group in groups]
    return {
        "type": "scatter" if axes == "xy" else "scatter3d",
        "name": "anchors",
        "mode": "markers+text",
        "text": labels,
        "textposition": "top center",
        "cliponaxis": False,
        "marker": {
            "symbol": "diamond",
            "size": 11 if axes == "xy" else 4,
            "color": INK,
            "line": {"color": "white", "width": 1},
        },
        **dict(zip(axes, places.T, strict=False)),
    }


def tiles(figures: Mapping[str, str]) -> str:
    cells = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in figures.items())
    return f"<dl>{''.join(cells)}</dl>"


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = row("th", header) + "".join(row("td", cells) for cells in rows)
    return f'<div class="scrolls"><table>{body}</table></div>'


def figure(traces: list[Json], layout: Json, height_px: int) -> str:
    def listed(values: np.ndarray) -> list[Any]:
        return np.ma.masked_invalid(values.round(4)).tolist()

    content = {"data": traces, "layout": _LAYOUT | layout}
    text = json.dumps(content, default=listed, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<div style="height:{height_px}px"></div>'
        f'<script type="application/json" class="figure">{text}</script>'
    )


def small_figures(figures: Iterable[str]) -> str:
    """As many abreast as the screen has room for."""
    return f'<div class="small">{"".join(figures)}</div>'


def panel(heading: str, caption: str, content: str, wide: bool = True) -> str:
    """`content` comes from `figure`, `table` or `bullets`."""
    start = '<section class="wide">' if wide else "<section>"
    return f"{start}<h2>{escape(heading)}</h2><p>{escape(caption)}</p>{content}</section>"


def write_page(path: Path, title: str, subtitle: str, parts: Iterable[str]) -> None:
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    text = template.substitute(
        title=escape(title), subtitle=escape(subtitle), body="\n".join(parts), plotly=get_plotlyjs()
    )
    with replacing(path, "page") as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
