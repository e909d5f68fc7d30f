"""The default filter's model in float64 and textbook matrices, sharing no code with the kernels.

It has no search and takes no jump: whoever runs it gives it a start, and another after a jump.
It takes up to eight anchors, with ids 0 to 7.
"""

import numpy as np

BIAS, OFFSET, SKEW, DRIFT, STATES = 6, 14, 15, 16, 17
SILENT_S = 0.6
CLOCK_SECOND_S = 2**36 / 63_897_600_000  # the unit in which the device states its clock noise


class Oracle:
    def __init__(self, anchors_m, t_s, x, P, excess_m, scatter_m, pending_s):
        self.anchors = np.array(anchors_m)
        self.t_s, self.predicted_s = t_s, t_s - pending_s
        self.x, self.P = x, P
        self.excess, self.scatter = excess_m, scatter_m
        self.heard_s = np.full(8, t_s)
        self.retired = np.zeros(8, bool)  # silent ones lose their bias until they are back

    def advance(self, t_s):
        self.x[:3] += self.x[3:6] * (t_s - self.t_s)
        self.t_s = t_s
        if t_s - self.predicted_s >= 640 / 32768:
            self._predict(t_s - self.predicted_s)
            self.predicted_s = t_s
            silent = t_s - self.heard_s > SILENT_S
            for anchor in np.flatnonzero(silent | self.retired):
                self._forget(anchor, 0 if silent[anchor] else 0.17**2)
            self.retired = silent

    def _predict(self, dt):
        F, before, after = np.eye(STATES), np.zeros(STATES), np.zeros(STATES)
        speeds = [np.hypot(*self.x[3:5])] * 2 + [abs(self.x[5])]
        for axis, (speed, density) in enumerate(zip(speeds, (0.4, 0.4, 0.1), strict=True)):
            before[3 + axis] = min(density + 0.8 * speed**2, 40) * dt
            F[axis, 3 + axis] = dt
            F[3 + axis, 3 + axis] = 1 - dt / 0.75 * 2 / max(speed, 2)
            self.x[3 + axis] *= F[3 + axis, 3 + axis]
        biases, decay = np.arange(BIAS, OFFSET), dt / 0.9
        F[biases, biases] = 1 - decay
        mean_excess = self.excess[~self.retired].mean()
        self.x[biases] += decay * (0.88 * np.maximum(self.excess - 0.03, 0) - self.x[biases])
        after[biases] = 2 * decay * (0.07 + 0.43 * self.excess + mean_excess / 8) ** 2
        F[OFFSET, SKEW] = F[SKEW, DRIFT] = dt
        after[OFFSET:] = np.array([0.03, 1.6, 4.0]) * dt
        self.P = F @ (self.P + np.diag(before)) @ F.T + np.diag(after)

    def tdoa(self, a, b, difference_m):
        self._update(difference_m, np.zeros(STATES), {b: 1, a: -1})

    def arrival(self, anchor, span_s, pseudorange_m):
        """`pseudorange_m` is c times the receive stamp minus the send stamp."""
        span = span_s / CLOCK_SECOND_S
        self.x[OFFSET] += self.x[SKEW] * span + self.x[DRIFT] * span**2 / 2
        self.x[SKEW] += self.x[DRIFT] * span
        H = np.zeros(STATES)
        H[OFFSET] = 1
        self._update(pseudorange_m - self.x[OFFSET], H, {anchor: 1})

    def _forget(self, anchor, variance):
        state = BIAS + anchor
        self.x[state] = self.P[state] = self.P[:, state] = 0
        self.P[state, state] = variance
        if variance:
            self.excess[anchor], self.scatter[anchor] = 0.2, 0.1

    def _update(self, innovation, H, signs):
        R = 0.0
        for anchor, sign in signs.items():
            self.heard_s[anchor] = self.t_s
            line = self.x[:3] - self.anchors[anchor]
            length = np.linalg.norm(line)
            innovation -= sign * (length + self.x[BIAS + anchor])
            H[:3] += sign * line / length
            H[BIAS + anchor] = sign
            R += (0.015 + 0.875 * self.scatter[anchor]) ** 2
        innovation = np.clip(innovation, -32, 32)
        S = H @ self.P @ H * (1 + 1 / 128) + R + (innovation / 3.2) ** 2
        K = self.P @ H / S
        self.x += K * innovation
        self.P -= np.outer(K, K) * S
        for anchor, sign in signs.items():
            excess = np.clip(self.x[BIAS + anchor] + sign * innovation / 2, 0, 2)
            self.excess[anchor] += 3 / 16 * (excess - self.excess[anchor])
            self.scatter[anchor] += 3 / 32 * (min(abs(innovation), 2) - self.scatter[anchor])
