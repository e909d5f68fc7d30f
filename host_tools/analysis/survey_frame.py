"""Distances leave a layout free to turn, shift and mirror. These functions pin it down."""

import numpy as np

_AGREEMENT_M = 0.1
_UP_CANDIDATES = 4000


def aligned(
    points: np.ndarray, target: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """`points` turned, shifted and perhaps mirrored to lie closest to `target`; in 2D or 3D."""
    weights = np.ones(len(points)) if weights is None else weights.astype(float)
    centre, goal = (np.average(cloud, axis=0, weights=weights) for cloud in (points, target))
    left, _, right = np.linalg.svd(((points - centre).T * weights) @ (target - goal))
    return (points - centre) @ left @ right + goal


def spread_m(points: np.ndarray) -> np.ndarray:
    """The RMS extent along each principal axis, the largest first."""
    if not len(points):
        return np.zeros(points.shape[1])
    centred = points - points.mean(axis=0)
    return np.sqrt(np.abs(np.linalg.eigvalsh(centred.T @ centred / len(points))))[::-1]


def levelled(points: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """Turned so that z is up: by the known heights, and by convention where they allow."""
    known = np.isfinite(heights_m)
    flattest = np.linalg.svd(points - points.mean(axis=0))[2][-1]
    if not known.any():
        up = flattest * (-1 if (points.mean(axis=0) - points[0]) @ flattest < 0 else 1)
        z = (points - points[0]) @ up
    else:
        ups = np.random.default_rng(0).normal(size=(_UP_CANDIDATES, 3))
        ups = np.vstack([flattest, -flattest, ups / np.linalg.norm(ups, axis=1, keepdims=True)])
        ups = np.vstack([ups, _refined(ups, points[known], heights_m[known])])
        zs = ups @ points.T
        zs += (heights_m[known] - zs[:, known]).mean(axis=1, keepdims=True)
        costs = (((zs[:, known] - heights_m[known]) / _AGREEMENT_M) ** 2).sum(axis=1)
        # What decides a tie: nobody under the floor, then a low room, then others above the first.
        costs += 2 * (zs.min(axis=1) < min(heights_m[known].min(), 0) - 0.5)
        costs += 1 - np.abs(ups @ flattest) if known.sum() < 3 else 0.05 * zs.max(axis=1)
        costs += 0.001 * (zs.mean(axis=1) < zs[:, 0])
        up, z = ups[costs.argmin()], zs[costs.argmin()]
    return np.column_stack([points @ np.linalg.svd(up[None])[2][1:].T, z])


def _refined(ups: np.ndarray, points: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """Each direction, moved along the unit sphere towards a better fit of the heights."""
    centred, rises = points - points.mean(axis=0), heights_m - heights_m.mean()
    rate = 1 / (np.linalg.norm(centred, 2) ** 2 + 1e-9)
    for _ in range(20):
        ups = ups + 0.9 * rate * (rises - ups @ centred.T) @ centred
        ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    return ups


def oriented(points: np.ndarray, known_m: np.ndarray, mirror: bool) -> np.ndarray:
    """Turned about z and shifted: by the known positions, and by convention where they allow."""
    known = np.isfinite(known_m[:, 0])
    flat = points[:, :2]
    if known.sum() >= 2:
        flat = aligned(flat, np.nan_to_num(known_m[:, :2]), known)
        if handedness_is_known(known_m):
            return np.column_stack([flat, points[:, 2]])
        origin = known_m[known, :2].mean(axis=0)
        along = np.linalg.svd(known_m[known, :2] - origin)[2][0]
        along *= np.sign((known_m[known][-1, :2] - known_m[known][0, :2]) @ along) or 1
        flat, goal = flat - origin, along
    else:
        first = int(known.argmax())
        origin, goal = np.nan_to_num(known_m[first, :2]), np.array([1.0, 0.0])
        flat = flat - flat[first]
        along = flat[_first_clear(np.linalg.norm(flat, axis=1))]
        along = along / np.linalg.norm(along) if along.any() else goal
    x, y = flat @ along, flat @ [-along[1], along[0]]
    y *= -1 if (y[_first_clear(np.abs(y))] < 0) != mirror else 1
    return np.column_stack(
        [origin + np.outer(x, goal) + np.outer(y, [-goal[1], goal[0]]), points[:, 2]]
    )


def handedness_is_known(known_m: np.ndarray) -> bool:
    return bool(spread_m(known_m[np.isfinite(known_m[:, 0]), :2])[1] > _AGREEMENT_M)


def _first_clear(offsets_m: np.ndarray) -> int:
    """The first point that is far enough out to set a direction, unlike one above the origin."""
    return int(np.argmax(offsets_m >= 0.2 * offsets_m.max()))
