"""The unknowns of a window: a row for each knot, at even steps in time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from host_tools.smoothing.tuning import KNOT_S

# A knot's columns. From BIASES on come all the anchors' quick biases, and then their slow ones.
POSITION, VELOCITY, BIASES = slice(0, 3), slice(3, 6), 6


class Equations(NamedTuple):
    """Residuals and their derivatives by all unknowns, both divided by the standard deviation."""

    design: sparse.csr_array
    residuals: np.ndarray


def weighted(design: sparse.csr_array, residuals: np.ndarray, variances: np.ndarray) -> Equations:
    scale = variances.ravel() ** -0.5
    values = design.data * np.repeat(scale, np.diff(design.indptr))
    scaled = sparse.csr_array((values, design.indices, design.indptr), design.shape)
    return Equations(scaled, residuals.ravel() * scale)


def nearby(values: np.ndarray, memory_s: float) -> np.ndarray:
    """For each knot, the mean over those before and after it."""
    return gaussian_filter1d(values, memory_s / KNOT_S, axis=0, truncate=3)
