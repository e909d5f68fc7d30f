"""Fig. 3 of the paper: the bound around three anchors, without and with a synchronized clock.

    python examples/paper_figure_3.py out/figure-3.html

The paper does not list these anchors' coordinates, so the triangle here is our own.
"""

import sys
from pathlib import Path

import numpy as np

from host_tools.analysis.crlb import ARRIVAL_SIGMA_M, bound_m
from host_tools.analysis.page import panel, write_page
from host_tools.analysis.plan import Plan, Room
from host_tools.analysis.plan_page import METHOD_NAMES, heat_maps

ANCHORS = {0: (-2.0, -1.2, 0.0), 1: (0.0, 2.2, 0.0), 2: (2.0, -1.2, 0.0)}
ORBIT_RADIUS_M = 1.5


def main(page: Path) -> None:
    room = Room(np.array([-4.0, -3.0, 0.0]), np.array([4.0, 4.5, 1.0]))
    plan = Plan(ANCHORS, room, ARRIVAL_SIGMA_M, height_m=0.0, known_height=True)
    azimuths = np.linspace(0, 2 * np.pi, 120)  # 0 is inside the hull
    orbit = ANCHORS[1] + ORBIT_RADIUS_M * np.column_stack(
        [np.sin(azimuths), -np.cos(azimuths), 0 * azimuths]
    )
    line = {"name": "orbit", "x": orbit[:, 0], "y": orbit[:, 1], "line": {"color": "#6a3d9a"}}
    panels = []
    for method, name in METHOD_NAMES.items():
        bounds = bound_m(plan.positions, orbit, method=method, known_height=True)
        caption = f"On the orbit: {bounds[0]:.3f} m inside the hull, {bounds[60]:.3f} m opposite."
        print(f"{name}. {caption}")
        panels.append(panel(name, caption, *heat_maps(plan, method, [line]), wide=False))
    write_page(page, "Fig. 3", f"Root of the covariance's trace, σ = {plan.sigma_m} m", panels)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/figure-3.html"))
