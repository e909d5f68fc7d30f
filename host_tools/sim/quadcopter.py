"""A half-kilogram quadcopter, and what its inertial sensors and barometer feel.

Its position controller is given an estimate and never the truth. The attitude loop beneath stands
for an autopilot with its own attitude reference, and so knows the true attitude.
"""

import math
from collections import deque
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from host_tools.sim.antenna import Point

Quaternion = tuple[float, float, float, float]  # w, x, y, z; turns body axes into room axes

GRAVITY = 9.80665
_STEP_S = 0.001
_HISTORY_STEPS = 25_000  # a track's rows may be read 20 s after their time

_MASS_KG = 0.5
_ARM_M = 0.17  # rotors on +x, +y, -x and -y
_INERTIA = (2.7e-3, 2.7e-3, 5.2e-3)  # kg m^2
_TORQUE_PER_THRUST_M = 0.016
_MOTOR_LAG_S = 0.02
_MAX_THRUST_N = 3.5
_ROTOR_DRAG_PER_S = 0.35  # in the rotors' plane
_AXIAL_DRAG_PER_S = 0.1
_DRAUGHT_M_PER_S, _DRAUGHT_S = 0.2, 2.0

_POSITION_GAIN, _VELOCITY_GAIN = 9.0, 4.8  # 3 rad/s, damped 0.8
_MAX_ACCELERATION = 5.0
_ATTITUDE_GAIN, _RATE_GAIN = 8.0, 25.0

# Standard deviations: (at rest, shaken by the rotors), then the constant bias and its random walk.
_FORCE_NOISE, _FORCE_BIAS, _FORCE_WALK = (0.04, 0.3), 0.15, 2e-3
_RATE_NOISE, _RATE_BIAS, _RATE_WALK = (0.002, 0.02), 0.02, 1e-4
_PRESSURE_NOISE_PA, _PRESSURE_WALK_PA = 2.0, 0.3
_AIR_K = 295.0
_SCALE_HEIGHT_M = 8.314 * _AIR_K / (0.02897 * 9.81)  # equation 21 of the paper


class State(NamedTuple):
    position: Point
    attitude: Quaternion
    force: Point  # specific force, in body axes
    rate: Point


def rotate(q: Quaternion, v: Sequence[float], back: bool = False) -> Point:
    w, x, y, z = q
    if back:
        w = -w
    tx, ty, tz = 2 * (y * v[2] - z * v[1]), 2 * (z * v[0] - x * v[2]), 2 * (x * v[1] - y * v[0])
    return (
        v[0] + w * tx + y * tz - z * ty,
        v[1] + w * ty + z * tx - x * tz,
        v[2] + w * tz + x * ty - y * tx,
    )


def _moved(start: Sequence[float], rate: Sequence[float]) -> Point:
    x, y, z = start
    return x + rate[0] * _STEP_S, y + rate[1] * _STEP_S, z + rate[2] * _STEP_S


class Quadcopter:
    """Held level at `start_m`, at a random heading, until it is first steered."""

    def __init__(self, start_m: Point, random: Random) -> None:
        self._random = random
        yaw = random.uniform(-math.pi, math.pi)
        self._nose = math.cos(yaw), math.sin(yaw), 0.0
        attitude = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
        held = State(start_m, attitude, (0.0, 0.0, GRAVITY), (0.0, 0.0, 0.0))
        self._history = deque([held], maxlen=_HISTORY_STEPS)
        self._steps = 0
        self._velocity: Point = (0.0, 0.0, 0.0)
        self._draught = [0.0, 0.0, 0.0]
        self._thrusts_n = [_MASS_KG * GRAVITY / 4] * 4
        self._wanted_force: Point | None = None
        self._biases = [random.gauss(0, size) for size in [_FORCE_BIAS] * 3 + [_RATE_BIAS] * 3]
        self._floor_pa = random.uniform(95_000, 102_000)

    @property
    def flying(self) -> bool:
        return self._wanted_force is not None

    def steer(
        self, t: float, setpoint_m: Point, position_m: Sequence[float], velocity: Sequence[float]
    ) -> None:
        """Head for the setpoint from an estimated position and velocity."""
        self.state(t)
        x, y, z = (
            _POSITION_GAIN * (wanted - at) - _VELOCITY_GAIN * speed
            for wanted, at, speed in zip(setpoint_m, position_m, velocity, strict=True)
        )
        share = _MAX_ACCELERATION / max(math.hypot(x, y, z), _MAX_ACCELERATION)
        self._wanted_force = share * x, share * y, share * z + GRAVITY

    def coast(self, t: float) -> None:
        """Stay level at hover thrust, for want of an estimate."""
        self.state(t)
        if self.flying:
            self._wanted_force = 0.0, 0.0, GRAVITY

    def state(self, t: float) -> State:
        """At the start of the millisecond that holds `t`."""
        return self._state(int(t / _STEP_S))

    def position(self, t: float) -> Point:
        step, share = divmod(t / _STEP_S, 1)
        (x, y, z), later = self._state(int(step)).position, self._state(int(step) + 1).position
        return x + share * (later[0] - x), y + share * (later[1] - y), z + share * (later[2] - z)

    def to_own_axes(self, direction: Point) -> Point:
        return rotate(self._history[-1].attitude, direction, back=True)

    def feel_motion(self, t: float) -> tuple[list[float], list[float]]:
        state, gauss = self.state(t), self._random.gauss
        force_noise, rate_noise = _FORCE_NOISE[self.flying], _RATE_NOISE[self.flying]
        return (
            [gauss(state.force[k] + self._biases[k], force_noise) for k in range(3)],
            [gauss(state.rate[k] + self._biases[3 + k], rate_noise) for k in range(3)],
        )

    def feel_air(self, t: float) -> tuple[float, float]:
        pressure_pa = math.exp(-self.position(t)[2] / _SCALE_HEIGHT_M) * self._floor_pa
        return self._random.gauss(pressure_pa, _PRESSURE_NOISE_PA), _AIR_K - 273.15

    def _state(self, step: int) -> State:
        while self._steps < step:
            if self._steps % 100 == 0:
                self._wander(100 * _STEP_S)
            last = self._history[-1]
            self._history.append(
                self._fly(last, self._wanted_force) if self._wanted_force else last
            )
            self._steps += 1
        return self._history[max(step - self._steps - 1, -len(self._history))]

    def _wander(self, duration_s: float) -> None:
        gauss, root_s = self._random.gauss, math.sqrt(duration_s)
        walks = [_FORCE_WALK] * 3 + [_RATE_WALK] * 3
        self._biases = [
            gauss(b, walk * root_s) for b, walk in zip(self._biases, walks, strict=True)
        ]
        self._floor_pa += gauss(0, _PRESSURE_WALK_PA * root_s)
        kept = math.exp(-duration_s / _DRAUGHT_S)
        fresh = _DRAUGHT_M_PER_S * math.sqrt(1 - kept**2)
        self._draught = [gauss(kept * speed, fresh) for speed in self._draught]

    def _commands_n(self, state: State, wanted_force: Point) -> tuple[float, ...]:
        """The attitude loop: turn the thrust towards the wanted force, and hold the heading."""
        x, y, z = rotate(state.attitude, wanted_force, back=True)
        size = math.hypot(x, y, z)
        turn = -y / size, x / size, 0.25 * rotate(state.attitude, self._nose, back=True)[1]
        roll, pitch, yaw = (
            inertia * _RATE_GAIN * (_ATTITUDE_GAIN * angle - rate)
            for inertia, angle, rate in zip(_INERTIA, turn, state.rate, strict=True)
        )
        lift = _MASS_KG * z / 4
        roll, pitch, yaw = roll / _ARM_M / 2, pitch / _ARM_M / 2, yaw / _TORQUE_PER_THRUST_M / 4
        return lift - pitch + yaw, lift + roll - yaw, lift + pitch + yaw, lift - roll - yaw

    def _fly(self, state: State, wanted_force: Point) -> State:
        self._thrusts_n = front, left, back, right = [
            thrust + (min(max(command, 0.0), _MAX_THRUST_N) - thrust) * _STEP_S / _MOTOR_LAG_S
            for thrust, command in zip(
                self._thrusts_n, self._commands_n(state, wanted_force), strict=True
            )
        ]
        (p, q, r), (ix, iy, iz) = state.rate, _INERTIA
        spin_up = (
            (_ARM_M * (left - right) + (iy - iz) * q * r) / ix,
            (_ARM_M * (back - front) + (iz - ix) * r * p) / iy,
            (_TORQUE_PER_THRUST_M * (front - left + back - right) + (ix - iy) * p * q) / iz,
        )
        p, q, r = rate = _moved(state.rate, spin_up)
        w, x, y, z = state.attitude
        half_s = _STEP_S / 2
        w, x, y, z = (
            w - half_s * (x * p + y * q + z * r),
            x + half_s * (w * p + y * r - z * q),
            y + half_s * (w * q + z * p - x * r),
            z + half_s * (w * r + x * q - y * p),
        )
        size = math.hypot(w, x, y, z)
        attitude = w / size, x / size, y / size, z / size

        airspeed = [speed - air for speed, air in zip(self._velocity, self._draught, strict=True)]
        forward, sideways, upward = rotate(attitude, airspeed, back=True)
        force = (
            -_ROTOR_DRAG_PER_S * forward,
            -_ROTOR_DRAG_PER_S * sideways,
            (front + left + back + right) / _MASS_KG - _AXIAL_DRAG_PER_S * upward,
        )
        ax, ay, az = rotate(attitude, force)
        self._velocity = _moved(self._velocity, (ax, ay, az - GRAVITY))
        return State(_moved(state.position, self._velocity), attitude, force, rate)
