"""Least squares over a chain of knots, in time that grows linearly with their number."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded


class Chain:
    """A factored normal matrix, whose knots of `size` unknowns touch only their neighbours."""

    def __init__(self, normal: sparse.csr_array, size: int) -> None:
        entries = normal.tocoo()
        lower = entries.row >= entries.col
        rows, columns = entries.row[lower], entries.col[lower]
        bands = np.zeros(((rows - columns).max() + 1, normal.shape[0]), order="F")
        bands[rows - columns, columns] = entries.data[lower]
        self._factor = cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False)
        self._size = size

    def solve(self, right: np.ndarray) -> np.ndarray:
        return cho_solve_banded((self._factor, True), right, check_finite=False)

    def covariances(self) -> np.ndarray:
        """Each knot's block of the inverse, by Takahashi's recursion from the last to the first."""
        size, (bands, unknowns) = self._size, self._factor.shape
        row, column = np.indices((2 * size, size))
        band, starts = row - column, np.arange(0, unknowns, size)[:, None, None]
        inside = (band >= 0) & (band < bands)
        blocks = self._factor[band * inside, starts + column] * inside
        inverses = np.linalg.inv(blocks[:, :size])
        gains = blocks[:, size:] @ inverses
        covariances = inverses.transpose(0, 2, 1) @ inverses
        for knot in range(len(gains) - 2, -1, -1):
            covariances[knot] += gains[knot].T @ covariances[knot + 1] @ gains[knot]
        return covariances
