"""The Cramér-Rao lower bound on position error: section II-B of the paper, in 2D and 3D.

Times are expressed in metres throughout, so the paper's factors of c vanish.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

Method = Literal["tdoa", "toa", "toa-synchronized"]

# 0.11 ns, the timestamp noise measured on recordings of real DWM1000 modules.
ARRIVAL_SIGMA_M = 0.033
_LEAST_INFORMATION = 1e-13
_UNBOUNDED_GAIN = 1e5


def directions(anchors: ArrayLike, points: ArrayLike) -> np.ndarray:
    """Unit vectors from each anchor to each point, as [point, anchor, axis]."""
    offsets = np.atleast_2d(np.asarray(points, float))[:, None] - np.asarray(anchors, float)
    offsets[~offsets.any(axis=2), 0] = 1.0  # on an anchor, any direction will do
    return offsets / np.linalg.norm(offsets, axis=2, keepdims=True)


def covariance(
    anchors: ArrayLike,
    points: ArrayLike,
    sigma_m: float = ARRIVAL_SIGMA_M,
    method: Method = "tdoa",
    known_height: bool = False,
) -> np.ndarray:
    """The least covariance at each point, from one arrival per anchor with noise `sigma_m`.

    Coordinates are 2D or 3D. What the anchors do not determine comes out huge, but finite.
    """
    rows = directions(anchors, points)[:, :, : 2 if known_height else 3]
    count = rows.shape[1]
    if method == "tdoa":  # equation 3: all differences share the noise of the first arrival
        rows = rows[:, 1:] - rows[:, :1]
        information = rows.swapaxes(1, 2) @ np.linalg.inv(np.eye(count - 1) + 1) @ rows
    else:
        information = rows.swapaxes(1, 2) @ rows
    if method == "toa":  # equation 9: the unknown offset takes its share
        coupling = rows.sum(axis=1)
        information -= coupling[:, :, None] * coupling[:, None, :] / count
    strengths, axes = np.linalg.eigh(information)
    variances = sigma_m**2 / np.maximum(strengths, _LEAST_INFORMATION)
    return (axes * variances[:, None, :]) @ axes.swapaxes(1, 2)


def deviations_m(
    anchors: ArrayLike,
    points: ArrayLike,
    sigma_m: float = ARRIVAL_SIGMA_M,
    method: Method = "tdoa",
    known_height: bool = False,
) -> np.ndarray:
    """The bound along each axis, as [point, axis]; infinite where it is not determined."""
    matrices = covariance(anchors, points, sigma_m, method, known_height)
    deviations = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    return np.where(deviations < _UNBOUNDED_GAIN * sigma_m, deviations, np.inf)


def bound_m(
    anchors: ArrayLike,
    points: ArrayLike,
    sigma_m: float = ARRIVAL_SIGMA_M,
    method: Method = "tdoa",
    known_height: bool = False,
) -> np.ndarray:
    """The root of the covariance's trace at each point, as in Fig. 3."""
    return np.linalg.norm(deviations_m(anchors, points, sigma_m, method, known_height), axis=1)
