"""The tag's model of each anchor's bias, nine terms in the direction to the tag, and its fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from host_tools.recordings.bias_terms import terms
from host_tools.recordings.layout import BIAS_TERMS

_RIDGES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
_AS_GOOD = 0.15
_FOLDS = 8


class ModelFit(NamedTuple):
    """Coefficients as [anchor, term]; median errors without them, and with on data left out."""

    coefficients_m: np.ndarray
    before_m: float
    after_m: float


def fit_model(recordings: Sequence[np.ndarray], anchors: np.ndarray) -> ModelFit:
    """Each recording is rows of a, b, x, y, z, error: b's bias minus a's, as indices of `anchors`.

    The ridge is the strongest that predicts about as well as any on recordings left out in turn,
    since a strong one keeps the model tame where the tag never was. One recording is cut in parts.
    """
    rows = np.vstack(recordings)
    folds = np.repeat(np.arange(len(recordings)) % _FOLDS, [len(part) for part in recordings])
    if len(recordings) == 1:
        folds = np.arange(len(rows)) * _FOLDS // len(rows)
    design, errors_m = _design(rows, anchors), rows[:, 5]
    left_m = np.empty((len(_RIDGES), len(rows)))
    for fold in np.unique(folds):
        out = folds == fold
        for index, coefficients in enumerate(_ridge_path(design[~out], errors_m[~out])):
            left_m[index, out] = errors_m[out] - design[out] @ coefficients
    before_m, scores_m = np.median(np.abs(errors_m)), np.median(np.abs(left_m), axis=1)
    best_m = scores_m.min()
    chosen = np.argmax(scores_m <= best_m + _AS_GOOD * np.clip(before_m - best_m, 0, best_m))
    coefficients = _ridge_path(design, errors_m)[chosen].reshape(-1, BIAS_TERMS)
    return ModelFit(coefficients, float(before_m), float(scores_m[chosen]))


def _design(rows: np.ndarray, anchors: np.ndarray) -> sparse.csr_array:
    values, columns = [], []
    for side, sign in ((0, -1), (1, 1)):
        indices = rows[:, side].astype(int)
        offsets = rows[:, 2:5] - anchors[indices]
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        values.append(sign * terms(offsets / (lengths + 1e-9)))
        columns.append(indices[:, None] * BIAS_TERMS + np.arange(BIAS_TERMS))
    where = np.repeat(np.arange(len(rows)), 2 * BIAS_TERMS), np.hstack(columns).ravel()
    shape = len(rows), len(anchors) * BIAS_TERMS
    return sparse.csr_array((np.hstack(values).ravel(), where), shape)


def _ridge_path(design: sparse.csr_array, errors_m: np.ndarray) -> list[np.ndarray]:
    """The coefficients for each ridge, with Cauchy weights that each fit hands to the next."""
    residuals_m, path = errors_m, []
    for ridge in (_RIDGES[0], *_RIDGES):
        scale_m = 3 * np.median(np.abs(residuals_m)) + 1e-3
        weights = 1 / (1 + (residuals_m / scale_m) ** 2)
        weighted = design.T.multiply(weights / weights.sum()).tocsr()
        normal = (weighted @ design).toarray()
        path.append(np.linalg.solve(normal + ridge * np.eye(len(normal)), weighted @ errors_m))
        residuals_m = errors_m - design @ path[-1]
    return path[1:]
