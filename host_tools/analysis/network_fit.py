"""Points from the distances between them, some of which are missing and some plain wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import shortest_path

# Averaging removes a distance's noise but not its antennas' bias, so none is trusted beyond this.
RANGE_SIGMA_M = 0.05

# Twice the log-odds against a wrong distance. An obstruction makes it long, hardly ever short.
_LONG_PENALTY, _SHORT_PENALTY = 12.0, 20.0
_RANDOM_STARTS = 12
_SUSPECTS = 28
_MAX_ROUNDS = 12


@dataclass(frozen=True)
class Network:
    """`pairs` index the points. `known_m` is [point, axis], NaN where nothing is known."""

    pairs: np.ndarray
    distances_m: np.ndarray
    known_m: np.ndarray
    known_sigma_m: float = 0.01

    def residuals_m(self, points: np.ndarray) -> np.ndarray:
        offsets = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        return self.distances_m - np.linalg.norm(offsets, axis=1)

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        offsets = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        units = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-12)
        rows, matrix = np.arange(len(units)), np.zeros((len(units), *points.shape))
        matrix[rows, self.pairs[:, 0]], matrix[rows, self.pairs[:, 1]] = units, -units
        return matrix.reshape(len(units), -1)

    def known_residuals_m(self, points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.known_m - points).ravel()

    def solve(self, points: np.ndarray, weights: np.ndarray, steps: int = 40) -> np.ndarray:
        """Levenberg-Marquardt on the normal equations.

        The search runs hundreds of these on singular problems, where scipy's is ten times slower.
        """
        pull = np.isfinite(self.known_m).ravel() * (RANGE_SIGMA_M / self.known_sigma_m) ** 2

        def cost_of(points: np.ndarray) -> float:
            return (
                weights @ self.residuals_m(points) ** 2 + pull @ self.known_residuals_m(points) ** 2
            )

        cost, damping = cost_of(points), 1e-2
        for _ in range(steps):
            matrix = self.jacobian(points)
            weighted = matrix.T * weights
            gradient = weighted @ self.residuals_m(points) + pull * self.known_residuals_m(points)
            step = np.linalg.solve(weighted @ matrix + np.diag(pull + damping), gradient)
            moved = points + step.reshape(-1, 3)
            if (gain := cost - cost_of(moved)) > 0:
                points, cost, damping = moved, cost - gain, max(damping / 5, 1e-7)
            else:
                damping *= 8
            if abs(gain) < 1e-8 + 1e-5 * cost:
                break
        return points

    def redundancy(self) -> int:
        """How many distances there are beyond those that any layout could satisfy."""
        return len(self.pairs) - int(np.linalg.matrix_rank(self.jacobian(self._anywhere())))

    def loose_points(self, used: np.ndarray) -> np.ndarray:
        """Which points can flex against the largest rigid group, keeping all that is known."""
        points, count = self._anywhere(), len(self.known_m)
        known = np.eye(points.size)[np.isfinite(self.known_m).ravel()]
        motions = null_space(np.vstack([self.jacobian(points)[used], known]), 1e-9)
        motion = (motions @ np.random.default_rng(1).normal(size=motions.shape[1])).reshape(-1, 3)
        stretch = ((points[:, None] - points) * (motion[:, None] - motion)).sum(axis=2)
        rigid = np.abs(stretch) < 1e-7
        group = np.ones(count, bool)
        while not rigid[group][:, group].all():
            group[np.where(group, rigid[:, group].sum(axis=1), count + 1).argmin()] = False
        return ~group

    def _anywhere(self) -> np.ndarray:
        """Points in general position, which show what the pairs alone determine."""
        return np.random.default_rng(0).normal(size=self.known_m.shape)


@dataclass(frozen=True, order=True)
class Fit:
    """`cost` is -2 log likelihood; `sigma_m` the error of a distance that is not wrong."""

    cost: float
    points: np.ndarray = field(compare=False)
    used: np.ndarray = field(compare=False)
    sigma_m: float = field(compare=False)


class Search:
    """Looks for the likeliest layout and set of wrong distances. `fits` keeps all that it tried."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.fits: list[Fit] = []
        self._redundancy = network.redundancy()
        self._random = np.random.default_rng(0)
        self._all = np.ones(len(network.pairs), bool)

    def blind_starts(self) -> list[np.ndarray]:
        """Classical scaling, with missing distances filled in by detours, and variations on it."""
        count = len(self.network.known_m)
        graph = np.zeros((count, count))
        graph[tuple(self.network.pairs.T)] = self.network.distances_m
        squares = shortest_path(graph, directed=False) ** 2
        centring = np.eye(count) - 1 / count
        strengths, axes = np.linalg.eigh(-centring @ squares @ centring / 2)
        points = axes[:, -3:] * np.sqrt(np.maximum(strengths[-3:], 0))
        shakes = np.geomspace(0.01, 1, _RANDOM_STARTS) * np.median(self.network.distances_m)
        return [points + self._random.normal(0, shake, points.shape) for shake in shakes]

    def run(self, starts: list[np.ndarray]) -> Fit:
        plain = min(self._fit(start, self._all) for start in starts)
        for start in starts:
            self._fit(*self._without_wild(start))
        # The plain fit is explored too: a robust start may have blamed the wrong distance.
        self._explore(plain)
        for _ in range(_MAX_ROUNDS):
            best = min(self.fits)
            self._explore(best)
            if min(self.fits).cost > best.cost - 0.1:
                break
        return min(self.fits)

    def resampled(self, fit: Fit, count: int) -> Iterator[np.ndarray]:
        """Layouts from simulated repeats of the survey.

        A covariance would not do: in a flat layout it is infinite, though the heights are bounded.
        """
        network, normal = self.network, self._random.normal
        exact_m = network.distances_m - network.residuals_m(fit.points)
        known = np.isfinite(network.known_m)
        for _ in range(count):
            repeat = replace(
                network,
                distances_m=normal(exact_m, fit.sigma_m),
                known_m=np.where(known, normal(fit.points, network.known_sigma_m), np.nan),
            )
            yield repeat.solve(normal(fit.points, 2 * fit.sigma_m), fit.used)

    def _fit(self, start: np.ndarray, used: np.ndarray) -> Fit:
        network = self.network
        points = network.solve(start, used)
        residuals = network.residuals_m(points)
        spare = max(self._redundancy - int((~used).sum()), 0)
        squares = used @ residuals**2
        sigma_m = max(np.sqrt(squares / max(spare, 1)), RANGE_SIGMA_M)
        cost = squares / sigma_m**2 + 2 * max(spare, 1) * np.log(sigma_m / RANGE_SIGMA_M)
        cost += np.where(residuals > 0, _LONG_PENALTY, _SHORT_PENALTY) @ ~used
        cost += np.sum((network.known_residuals_m(points) / network.known_sigma_m) ** 2)
        # Without a distance to spare, leaving one out explains anything and proves nothing.
        is_sound = spare > 0 or used.all()
        self.fits.append(Fit(cost if is_sound else np.inf, points, used, sigma_m))
        return self.fits[-1]

    def _without_wild(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cauchy weights on a shrinking scale; gives the points and the distances that fit them."""
        points = self.network.solve(points, self._all, steps=10)
        for scale_m in np.geomspace(1.0, 2 * RANGE_SIGMA_M, 8):
            residuals = self.network.residuals_m(points)
            weights = 1 / (1 + (residuals / np.where(residuals > 0, scale_m, 3 * scale_m)) ** 2)
            points = self.network.solve(points, weights, steps=3)
        sizes = np.abs(self.network.residuals_m(points))
        return points, sizes < max(5 * RANGE_SIGMA_M, 6 * np.median(sizes))

    def _explore(self, fit: Fit) -> None:
        """Try each suspect distance in or out, and each point mirrored in its neighbours' plane."""
        network = self.network
        sizes = np.abs(network.residuals_m(fit.points))
        suspects = np.argsort(
            np.where(fit.used, -sizes, sizes - 4 * fit.sigma_m - sizes[fit.used].max())
        )
        for index in suspects[:_SUSPECTS]:
            used = fit.used.copy()
            used[index] ^= True
            self._fit(self._random.normal(fit.points, RANGE_SIGMA_M), used)
        for index, point in enumerate(fit.points):
            own = (network.pairs == index).any(axis=1)
            neighbours = fit.points[network.pairs[own].sum(axis=1) - index]
            centre = neighbours.mean(axis=0)
            normal = np.linalg.svd(neighbours - centre)[2][-1]
            mirrored = fit.points.copy()
            mirrored[index] -= 2 * normal * ((point - centre) @ normal)
            self._fit(mirrored, fit.used)
            if not fit.used[own].all():
                self._fit(mirrored, fit.used | own)
