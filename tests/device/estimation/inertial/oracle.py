"""The inertial filter as a textbook states it: float64, SI units, full matrices.

F and H are numerical derivatives of the models, so no Jacobian here is written by hand. Of the
tuning, only the upper half is read. The radio and its states are left out.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from device.estimation import layout as shared
from device.estimation.inertial import layout, tuning

G = 9.80665
POSITION, VELOCITY, TILT, HEADING, BIAS, AIR = (
    np.arange(*ends) for ends in [(0, 3), (3, 6), (6, 8), (8, 10), (10, 13), (13, 14)]
)
SIZE = 14
IN_W = np.r_[0:3, shared.VELOCITY + np.arange(3), layout.TILT : layout.INERTIAL_STATES]
COUNTS_PER_UNIT = np.r_[[1] * 6, [4] * 7, 1]


def si(name):
    """A number of the tuning that is given in thousandths."""
    return getattr(tuning, "_" + name) / 1000


def packed_at(row, column):
    row, column = np.maximum(row, column), np.minimum(row, column)
    return shared.P + row * (row + 1) // 2 + column


def state_of(w):
    return np.array(w)[IN_W] / 65536 / COUNTS_PER_UNIT


def covariance_of(w, m):
    """The filter keeps its position half a block ahead of the other states, which is undone."""
    counts = np.array(w)[packed_at(IN_W[:, None], IN_W)]
    back = np.eye(SIZE)
    back[POSITION, VELOCITY] = -m[layout.SPAN] / 2**15 / 2
    return back @ (counts / 2**24 / np.outer(COUNTS_PER_UNIT, COUNTS_PER_UNIT)) @ back.T


def attitude_of(m):
    return Rotation.from_quat(np.roll(m[layout.ORIENTATION : layout.ORIENTATION + 4], -1) / 2**28)


def jacobian(model, x):
    """Models take states as rows. None is more than quadratic, so central differences are exact."""
    return (model(x + np.eye(SIZE)) - model(x - np.eye(SIZE))).T / 2


def to_site(x, level):
    """Turn vectors of the level frame by the heading, which is a complex number of any length."""
    level = np.broadcast_to(level, (len(x), 3))
    flat = (x[:, HEADING] @ [1, 1j]) * (level[:, :2] @ [1, 1j])
    return np.c_[flat.real, flat.imag, level[:, 2]]


class Oracle:
    def __init__(self, w, m, settings):
        self.lever = np.array(settings.get("lever_mm", [0, 0, 0])) / 1000
        self.drag = settings.get("drag_per_ks", 0) / 1000
        self.paper = settings.get("preset") == "paper"
        self.moves = np.arange(3) < w[shared.AXES]
        self.load(w, m)
        self._begin_block()

    def load(self, w, m):
        """Take over all that a running filter knows."""

        def slot(at, bits=16, size=None):
            return (m[at] if size is None else np.array(m[at : at + size])) / 2**bits

        self.x, self.P, self.attitude = state_of(w), covariance_of(w, m), attitude_of(np.array(m))
        self.rate_bias = slot(layout.RATE_BIAS, 24, 3)
        self.heading_found, self.calibrated = m[layout.HEADING_FOUND], m[layout.CALIBRATED]
        self.aligned_s, self.guided_s = slot(layout.ALIGNED, 15), slot(layout.GUIDED_FOR, 15)
        self.turn, self.drag_scatter = m[layout.AID], slot(layout.DRAG_SCATTER)
        self.surprise = slot(layout.UNEXPLAINED, size=3)
        self.lift, self.sag = slot(layout.LIFT), slot(layout.SAG)
        self.corrected = self.x[VELOCITY] - slot(layout.COASTED, size=3)
        self.reference_pa, self.reference_m = slot(layout.AIR_REFERENCE, 8), slot(layout.AIR_HEIGHT)
        self.air_drift, self.air_scatter = slot(layout.AIR_DRIFT), slot(layout.AIR_SCATTER)

    def _begin_block(self):
        self.F, self.span_s, self.block = np.eye(SIZE), 0, []
        self.poses, self.gained = [], np.zeros(3)

    def on_imu(self, dt, force, rate):
        before = self.attitude
        self.attitude = before * Rotation.from_rotvec((rate - self.rate_bias) * dt)
        swing = self.attitude.apply(self.lever) - before.apply(self.lever)
        felt = [0, 0, 1] if self.drag else [1, 1, 1]
        to_level = (before * Rotation.from_rotvec((rate - self.rate_bias) * dt / 2)).as_matrix()

        def level_force(x):
            return (force - x[:, BIAS]) * felt @ to_level.T

        def step(x):
            level = level_force(x)
            push = to_site(x, level) - [0, 0, G]
            push[:, :2] += x[:, TILT] * level[:, 2:] / G - self.drag * x[:, VELOCITY[:2]]
            moved = x.copy()
            travel = x[:, VELOCITY] * dt + push * dt**2 / 2 + to_site(x, swing)
            moved[:, POSITION] += travel * self.moves
            moved[:, VELOCITY] += push * dt * self.moves
            return moved

        self.block.append([force, rate, level_force(self.x[None])[0]])
        self.F = jacobian(step, self.x) @ self.F
        moved = step(self.x[None])[0]
        self.poses.append((to_level, self.gained + (moved - self.x)[VELOCITY] / 2))
        self.gained = self.gained + (moved - self.x)[VELOCITY]
        self.x = moved
        self.span_s += dt

    def end_block(self, radio_heard):
        force, rate, level_force = np.mean(self.block, axis=0)
        Q = np.diag(self._noise_per_s(rate, level_force)) * self.span_s
        self.P = self.F @ (self.P + Q / 2) @ self.F.T + Q / 2
        self._level(level_force)
        self._aid(force, radio_heard)
        self._aid(force, radio_heard)
        self._begin_block()

    def _noise_per_s(self, rate, level_force):
        self.guided_s += self.span_s
        if self.paper or self.guided_s < si("SETTLING_MS"):
            self.surprise, self.corrected = np.zeros((2, 3))
        memory_s = si("SURPRISE_MEMORY_MS")
        self.surprise += (self.corrected - self.surprise * self.span_s) / memory_s
        self.lift += (self.gained[2] - self.lift * self.span_s) / memory_s
        self.sag += (self.corrected[2] - self.sag * self.span_s) / 2**tuning.SAG_MEMORY_LOG2_S
        self.corrected = np.zeros(3)
        squares = np.array([self.surprise[:2] @ self.surprise[:2], self.surprise[2] ** 2])
        if not self.paper:
            squares[1] += max(self.lift**2 - si("ORDINARY_LIFT_MM_S2") ** 2, 0)
            squares[1] += (
                max(self.sag**2 - si("ORDINARY_SAG_MM_S2") ** 2, 0) * tuning.SURPRISE_PER_SAG
            )
        sideways, upward = np.maximum(squares - si("ORDINARY_SURPRISE_MM2_S4") / 1000, 0)
        violence = max(np.sum((level_force - [0, 0, G]) ** 2) - si("VIOLENT_MM_S2") ** 2, 0)

        q = np.zeros(SIZE)
        drifts = [si("HORIZONTAL_DRIFT_MM_S")] * 2 + [si("VERTICAL_DRIFT_MM_S")]
        q[VELOCITY] = np.square(drifts) + np.r_[sideways, sideways, upward] * si(
            "SURPRISE_LASTS_MS"
        )
        q[VELOCITY] += np.sum((si("FORCE_SCALE_PERMILLE") * level_force[:2]) ** 2)
        q[VELOCITY] += violence * si("VIOLENCE_LASTS_MS")
        if self.paper:
            q[VELOCITY] = si("PAPER_ACCELERATION_MM_S2") ** 2 * 0.001
        q[VELOCITY] *= self.moves
        q[TILT] = si("TILT_DRIFT_MM_S2") ** 2 + sideways / si("SURPRISE_IS_TILT_MS")
        drift = si("HEADING_DRIFT_MRAD" if self.calibrated else "UNCALIBRATED_HEADING_DRIFT_MRAD")
        q[HEADING] = drift**2 + sideways * si("HEADING_MRAD_PER_M_S2") ** 2
        q[HEADING] += (si("RATE_SCALE_PERMILLE") * np.abs(rate).sum()) ** 2
        if np.linalg.norm(self.x[HEADING]) < si("UNFOUND_HEADING_PERMILLE"):
            q[HEADING] += si("UNFOUND_HEADING_DRIFT_MRAD") ** 2
        q[BIAS[:2]] = si("SIDEWAYS_BIAS_DRIFT_MM_S2") ** 2
        q[BIAS[2]] = si("UPWARD_BIAS_DRIFT_MM_S2") ** 2 + upward / si("SURPRISE_IS_BIAS_MS")
        q[BIAS] *= self.moves
        return q

    def _level(self, level_force):
        """Move some tilt from the states into the attitude, and learn the gyroscope's bias."""
        self.aligned_s = min(self.aligned_s + self.span_s, si("LEVELLING_MS"))
        if self.heading_found:
            tilt = (self.x[TILT] @ [1, 1j]) * (self.x[HEADING] @ [1, -1j])
            moved = np.array([tilt.real, tilt.imag, 0]) * self.span_s / si("TILT_MEMORY_MS")
        else:
            moved = -level_force * [1, 1, 0] * self.span_s / self.aligned_s

        def reset(x):
            x = x.copy()
            x[:, TILT] -= to_site(x, moved)[:, :2]
            return x

        F = jacobian(reset, self.x)
        self.x, self.P = reset(self.x[None])[0], F @ self.P @ F.T
        tip = np.cross([0, 0, 1], moved) / G
        self.attitude = Rotation.from_rotvec(tip) * self.attitude
        memory_s = tuning._RATE_BIAS_MEMORY_S << tuning.RESTED_SLOWER_LOG2 * self.calibrated
        if self.aligned_s > si("LEARNING_DELAY_MS"):
            self.rate_bias -= self.attitude.inv().apply(tip) / memory_s

    def _aid(self, force, radio_heard):
        self.turn = turn = (self.turn + 1) % 6
        if turn < 3:
            if radio_heard and self.moves[turn] and not self.paper:
                usual = si("HORIZONTAL_SLOWNESS_MM_S" if turn < 2 else "VERTICAL_SLOWNESS_MM_S")
                density = usual**2 + (si("SLOWNESS_PERMILLE") * self.x[VELOCITY[turn]]) ** 2
                self._update(0, lambda x: x[:, VELOCITY[turn]], density / (3 * self.span_s))
        elif self.heading_found and turn == 3:
            variance = si("UNIT_LENGTH_PERMILLE") ** 2
            self._update(0.5, lambda x: np.sum(x[:, HEADING] ** 2, axis=1) / 2, variance)
        elif self.heading_found and self.drag:
            axis = turn - 4
            # The filter takes the heading as known here.
            axes = [to_site(self.x[None], to_level[:, axis])[0] for to_level, _ in self.poses]
            since = [self.gained - gained for _, gained in self.poses]

            def felt(x):
                """The mean over the block, of each sample's own attitude and velocity."""
                airspeeds = [(x[:, VELOCITY] - v) @ a for a, v in zip(axes, since, strict=True)]
                return x[:, BIAS[axis]] - self.drag * np.mean(airspeeds, axis=0)

            miss = abs(force[axis] - felt(self.x[None])[0])
            self.drag_scatter += (miss - self.drag_scatter) / 2**tuning.DRAG_MEMORY_LOG2
            sigma = si("DRAG_FLOOR_MM_S2") + tuning.DRAG_PER_SCATTER * self.drag_scatter
            self._update(force[axis], felt, sigma**2)

    def on_barometer(self, dt, pressure_pa):
        """One reading for a whole period."""
        height = self.reference_m + si("SCALE_HEIGHT_MM") * np.log(self.reference_pa / pressure_pa)
        variance = si("PAPER_AIR_MM") ** 2
        if not self.paper:
            freed = tuning._AIR_DRIFT_PER_DISAGREEMENT * self.air_drift
            self.P[AIR, AIR] += (si("AIR_DRIFT_MM") ** 2 + freed**2) * dt
            weakened = tuning._AIR_NOISE_PER_SCATTER * self.air_scatter
            variance = si("AIR_NOISE_MM") ** 2 + weakened**2
        miss = self._update(height, lambda x: x[:, POSITION[2]] + x[:, AIR[0]], variance)
        self.air_drift += (miss - self.air_drift) / tuning._AIR_DRIFT_MEMORY_PERIODS
        self.air_scatter += (abs(miss) - self.air_scatter) / tuning._AIR_SCATTER_MEMORY_PERIODS

    def _update(self, measured, model, variance):
        """A Kalman update in Joseph's form, with a Cauchy weight. Gives the innovation."""
        innovation = measured - model(self.x[None])[0]
        R = variance + (innovation / si("HALF_WEIGHT_MILLISIGMAS")) ** 2
        H = jacobian(model, self.x)
        K = self.P @ H / (H @ self.P @ H + R)
        self.x = self.x + K * innovation
        self.corrected += K[VELOCITY] * innovation
        kept = np.eye(SIZE) - np.outer(K, H)
        self.P = kept @ self.P @ kept.T + np.outer(K, K) * R
        return innovation
