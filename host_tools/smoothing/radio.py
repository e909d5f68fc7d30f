"""What the radio's measurements say about a window's unknowns."""

import numpy as np
from scipy import sparse

from host_tools.recordings.bias_terms import terms
from host_tools.smoothing import tuning
from host_tools.smoothing.differences import Differences
from host_tools.smoothing.knots import BIASES, POSITION, VELOCITY, Equations, nearby, weighted


class Radio:
    """The measurements, each of which lies between two knots."""

    def __init__(self, start_s: float, data: Differences, shape: tuple[int, ...]) -> None:
        self._data, (knots, size), anchors = data, shape, len(data.anchors_m)
        at = (data.t_s - start_s) / tuning.KNOT_S
        before = np.minimum(at.astype(int), knots - 2)
        self._share, self._nearest = (at - before)[:, None], np.rint(at).astype(int)
        pairs = np.column_stack([data.a, data.b])
        own = np.hstack([np.tile(range(3), (len(at), 1)), BIASES + pairs, BIASES + anchors + pairs])
        own += size * before[:, None]
        self._columns = np.hstack([own, own + size]).astype(np.int32)
        self._cells, self._grid = anchors * self._nearest[:, None] + pairs, (knots, anchors)
        self._counts = self._sums_nearby(np.ones(len(at)))
        rates_hz = self._counts.mean(axis=1) / tuning.KNOT_S
        self._crowding = np.maximum(1, tuning.NOISE_SHARED_S * rates_hz)

    def linearised(self, state: np.ndarray, slack_m2: float) -> Equations:
        data, share, columns = self._data, self._share, self._columns
        before, after = np.hsplit(state.ravel()[columns], 2)
        now = before + share * (after - before)
        earlier_m = now[:, POSITION] - data.span_s[:, None] * state[self._nearest, VELOCITY]
        a_m, from_a = self._path(data.a, earlier_m)
        b_m, from_b = self._path(data.b, now[:, POSITION])
        signs = np.array([-1.0, 1.0, -1.0, 1.0])
        residuals_m = data.length_m - (b_m - a_m + now[:, 3:] @ signs)
        slopes = np.hstack([from_b - from_a, np.broadcast_to(signs, (len(now), 4))])
        values = np.hstack([slopes * (1 - share), slopes * share]).ravel()
        starts = np.arange(0, values.size + 1, columns.shape[1], dtype=np.int32)
        design = sparse.csr_array((values, columns.ravel(), starts), (len(now), state.size))
        # A geometric mean, so that outliers do not pass for noise.
        logs = self._sums_nearby(np.log(residuals_m**2 + tuning.MIN_NOISE_M**2)) / self._counts
        variances_m2 = np.exp(logs).sum(axis=1) + data.clock_variance_m2 + slack_m2
        variances_m2 += (residuals_m / tuning.CAUCHY_SIGMAS) ** 2
        return weighted(design, residuals_m, variances_m2 * self._crowding)

    def _path(self, anchors: np.ndarray, tag_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The length with its calibrated bias, and the direction from the anchor."""
        sight_m = tag_m - self._data.anchors_m[anchors]
        length_m = np.sqrt(np.einsum("ij,ij->i", sight_m, sight_m) + 1e-6)
        units = sight_m / length_m[:, None]
        if self._data.calibrations_m.any():
            length_m += (terms(units) * self._data.calibrations_m[anchors]).sum(axis=1)
        return length_m, units

    def _sums_nearby(self, values: np.ndarray) -> np.ndarray:
        """For both anchors of each measurement, the sum per knot over that anchor's others."""
        sums = np.bincount(self._cells.ravel(), values.repeat(2), np.prod(self._grid))
        return nearby(sums.reshape(self._grid), tuning.NOISE_MEMORY_S).ravel()[self._cells]
