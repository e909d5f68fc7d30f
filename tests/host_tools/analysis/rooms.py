"""The room of the paper's Table I, and ways to judge a layout found for it."""

import math
from itertools import combinations

import numpy as np
from scipy.linalg import orthogonal_procrustes

from host_tools.recordings.site import Site, SiteAnchor
from host_tools.sim.scenario_toml import load_scenario

ROOM = np.array(list(load_scenario("paper-room").site.positions_m.values()))


def site_of(points):
    return Site({id_: SiteAnchor(tuple(place)) for id_, place in enumerate(points.tolist())})


def distances(points=ROOM, noise_m=0.02, seed=1):
    random = np.random.default_rng(seed)
    return {
        (a, b): math.dist(points[a], points[b]) + random.normal(0, noise_m)
        for a, b in combinations(range(len(points)), 2)
    }


def points_of(layout):
    return np.array(list(layout.positions_m.values()))


def aligned_rms_m(layout, truth=ROOM):
    found, wanted = (points - points.mean(axis=0) for points in (points_of(layout), truth))
    turned = found @ orthogonal_procrustes(found, wanted)[0]
    return np.sqrt(np.mean(np.sum((turned - wanted) ** 2, axis=1)))
