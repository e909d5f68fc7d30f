"""What is expected of a window's unknowns, and of their changes from one knot to the next."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from host_tools.smoothing import tuning
from host_tools.smoothing.knots import BIASES, POSITION, VELOCITY, Equations, nearby, weighted
from host_tools.smoothing.tuning import KNOT_S


class Guess(NamedTuple):
    """For each knot a position, and whether it is from a valid fix."""

    position_m: np.ndarray
    trusted: np.ndarray


class Limits(NamedTuple):
    """The lowest and the highest x, y and z. They are equal for a known height."""

    low_m: np.ndarray
    high_m: np.ndarray


class Priors:
    def __init__(self, guess: Guess, limits: Limits, shape: tuple[int, ...]) -> None:
        self._guess, self._limits, (knots, size) = guess, limits, shape
        self._levels = sparse.eye_array(knots * size, format="csr")
        travel = np.zeros((size, size))
        travel[POSITION, VELOCITY] = np.eye(3) * KNOT_S / 2
        this, following = (sparse.eye_array(knots - 1, knots, k=k) for k in (0, 1))
        self._changes = sparse.kron(following, np.eye(size) - travel, "csr")
        self._changes -= sparse.kron(this, np.eye(size) + travel, "csr")

    def linearised(self, state: np.ndarray, stage: tuning.Stage) -> tuple[Equations, Equations]:
        """A level's variance is that of its mean over one second."""
        anchors = (state.shape[1] - BIASES) // 2
        quick, slow = slice(BIASES, -anchors), slice(-anchors, None)
        means, levels, densities = np.zeros((3, *state.shape))

        motion = _acceleration_density(state[:, VELOCITY]) + tuning.SLACK_PER_S3 * stage.slack_m**2
        densities[:, POSITION], densities[:, VELOCITY] = motion * KNOT_S**2 / 12, motion
        levels[:, VELOCITY] = motion * tuning.DAMPING_S**2
        inside_m = np.clip(state[:, POSITION], *self._limits)
        held = (inside_m != state[:, POSITION]) | (self._limits.low_m == self._limits.high_m)
        means[:, POSITION] = np.where(held, inside_m, self._guess.position_m)
        pull_m = np.where(self._guess.trusted[:, None], stage.valid_pull_m, stage.invalid_pull_m)
        levels[:, POSITION] = np.where(held, tuning.BOUNDS_SIGMA_M, pull_m) ** 2

        found_m2 = (state[:, quick] + state[:, slow]).var(axis=1, keepdims=True)
        roughness = nearby(found_m2, tuning.ROOM_MEMORY_S) / tuning.ROUGH_ROOM_M**2
        roughness = np.clip(roughness, stage.min_roughness, 1)
        levels[:, quick], densities[:, quick] = self._quick(state[:, quick], roughness, stage)
        slow_m2 = roughness * tuning.SLOW_SIGMA_M**2
        densities[:, slow] = 2 * slow_m2 / tuning.SLOW_MEMORY_S
        levels[:, slow] = 2 * slow_m2 * tuning.SLOW_MEMORY_S
        levels[[0, -1], slow] = 2 * slow_m2[[0, -1]] * KNOT_S  # for the time outside the window

        changes = (densities[1:] + densities[:-1]) * KNOT_S / 2
        changes[:, quick] += tuning.STEP_SHARE * np.diff(state[:, quick], axis=0) ** 2
        return (
            weighted(self._levels, means - state, levels / KNOT_S),
            weighted(self._changes, -(self._changes @ state.ravel()), changes),
        )

    def _quick(
        self, bias_m: np.ndarray, roughness: np.ndarray, stage: tuning.Stage
    ) -> tuple[np.ndarray, np.ndarray]:
        """The levels and densities of the biases that obstacles make."""
        late_m2 = nearby(np.maximum(bias_m, 0) ** 2, tuning.LATE_MEMORY_S)
        levels = roughness * tuning.QUICK_SIGMA_M**2 + np.where(
            bias_m < 0,
            tuning.EARLY_SHARE * bias_m**2,
            tuning.LATE_SHARE * late_m2 + stage.slack_m**2,
        )
        # Several reflections can agree on a false place. If the replay gave up too, believe none.
        several_m2 = np.sort(late_m2, axis=1)[:, -tuning.SEVERAL_PATHS :][:, :1]
        several_m2 = np.minimum(several_m2, tuning.MAX_DISTRUSTED_M**2)
        levels += ~self._guess.trusted[:, None] * tuning.DISTRUST_PER_M2 * several_m2**2
        densities = roughness * tuning.QUICK_DENSITY_M2_S + tuning.LATE_DENSITY_PER_S * late_m2
        return levels, densities + stage.slack_m**2


def _acceleration_density(velocity_m_s: np.ndarray) -> np.ndarray:
    """For each knot and axis. x and y share theirs, so the site's heading does not matter."""
    acceleration_m_s2 = np.gradient(velocity_m_s, KNOT_S, axis=0)
    density = tuning.DENSITY_PER_SPEED_SQUARED * velocity_m_s**2
    density += tuning.DENSITY_PER_ACCELERATION_SQUARED * acceleration_m_s2**2
    density[:, :2] = density[:, :2].mean(axis=1, keepdims=True)
    return tuning.ACCELERATION_DENSITY_M2_S3 + nearby(density, tuning.MOTION_MEMORY_S)
