"""A body on a known path, with an IMU and a barometer, heard by the paper's anchors."""

import math
from array import array

import numpy as np
from scipy.spatial.transform import Rotation

from tests.device.broadcasts import ROOM, Broadcasts
from tests.device.estimation.runs import new_locator, read
from tests.host_tools.sim.outings import Track
from tests.runtimes import device_on

GRAVITY = 9.80665
CENTRE = np.array([-1, -1.5, 2.5])
SCALE_HEIGHT_M = 8.314 * 295 / (0.02897 * 9.81)


def eased(t, start_s):
    """Time that stands still until `start_s`, and then gets up to speed within a second or so."""
    late = np.maximum(t - start_s, 0)
    return late - np.tanh(late)


def still(t):
    return CENTRE + 0 * t[:, None]


def wandering(start_s=1.2, size_m=(1.5, 1.2, 0.4), pace=1.0):
    return lambda t: CENTRE + size_m * np.sin(pace * eased(t, start_s)[:, None] * [1, 1.4, 0.8])


def facing(yaw_deg, roll_deg=0, pitch_deg=0):
    def attitude(t, _force):
        angles = np.c_[yaw_deg + 0 * t, pitch_deg + 0 * t, roll_deg + 0 * t]
        return Rotation.from_euler("ZYX", angles, degrees=True)

    return attitude


def waving(yaw_deg, start_s=1.2):
    def attitude(t, _force):
        swing = np.sin(eased(t, start_s)[:, None] * [0.9, 2.1, 1.7]) * [70, 25, 30]
        return Rotation.from_euler("ZYX", swing + [yaw_deg, 0, 0], degrees=True)

    return attitude


def flying(yaw_deg):
    """A multirotor tilts its thrust towards the force that it needs."""

    def attitude(_t, thrust):
        axis = np.cross([0, 0, 1], thrust)
        half_way = np.c_[axis, np.linalg.norm(thrust, axis=1) + thrust[:, 2]]
        return Rotation.from_quat(half_way) * Rotation.from_euler("z", yaw_deg, degrees=True)

    return attitude


class Rig:
    """Change `imu` (force, rate) or `pressure_pa` before a run; rows of NaN are not delivered."""

    def __init__(self, seconds, path, attitude, lever_m=(0, 0, 0), drag_per_s=0.0, hz=200, **air):
        random = np.random.default_rng(5)
        self.step_us = 1_000_000 // hz
        self.t = t = np.arange(round(seconds * hz) + 2) / hz
        position = path(t)
        self.velocity = np.gradient(position, t, axis=0)
        force = np.gradient(self.velocity, t, axis=0) + [0, 0, GRAVITY]
        self.attitude = turned = attitude(t, force + drag_per_s * self.velocity * [1, 1, 0])
        rate = np.r_[np.zeros((1, 3)), (turned[:-1].inv() * turned[1:]).as_rotvec() * hz]
        self.imu = np.c_[turned.inv().apply(force), rate]
        self.imu += random.normal(size=self.imu.shape) * np.repeat([0.03, 0.001], 3)
        self.antenna = position + turned.apply(lever_m)
        self.pressure_pa = 98_000 * np.exp(-self.antenna[:, 2] / SCALE_HEIGHT_M)
        self.pressure_pa += random.normal(size=len(t)) * 1.5
        self._points = self.antenna.tolist()
        self._air = {"anchors": ROOM, **air}

    def antenna_at(self, t_s):
        index, share = divmod(t_s * 1e6 / self.step_us, 1)
        before, after = self._points[int(index)], self._points[int(index) + 1]
        return [a + share * (b - a) for a, b in zip(before, after, strict=True)]

    def run(self, inertial, protocol="tdoa", runtime="built", until_s=math.inf, **settings):
        air = Broadcasts(path=self.antenna_at, **self._air)
        self.locator = locator = new_locator(air, protocol, runtime, inertial=inertial, **settings)
        rows, indices, index = [], [], 0
        imu, pressure_pa = (self.imu * 65536).tolist(), self.pressure_pa.tolist()
        while index < len(self.t) - 3 and self.t[index] < until_s:
            air.feed(locator)
            while index * self.step_us <= air.t_us:
                now_us = (air.now_us - air.t_us + index * self.step_us) & 0x3FFFFFFF
                if not math.isnan(imu[index][0]):
                    locator.on_imu(now_us, array("i", map(round, imu[index])))
                if index * self.step_us % 20_000 == 0:
                    if not math.isnan(pressure_pa[index]):
                        locator.on_barometer(now_us, round(pressure_pa[index] * 256))
                    rows.append((self.t[index], *self.antenna[index], *read(locator, now_us)))
                    indices.append(index)
                index += 1
        self.now_us, self.delivered = air.now_us, index
        return Pose(np.array(rows), self.attitude[indices], self.velocity[indices])

    def status(self, runtime="built"):
        describe = device_on(runtime).module("device.estimation.inertial.status").describe
        return describe(*self.locator.buffers()[:2])


class Pose(Track):
    def __init__(self, rows, true_attitude, true_velocity):
        super().__init__(rows[:, :14])
        self.fixes = rows[:, 4:].astype(int)
        self.resets, self.heading_known = rows[:, 14], rows[:, 19] == 1
        self.speed_error = np.linalg.norm(rows[:, 7:10] / 65536 - true_velocity, axis=1)
        quaternions = rows[:, [16, 17, 18, 15]] / 2**28
        self.has_attitude = quaternions.any(axis=1)
        self.norm = np.linalg.norm(quaternions, axis=1)
        quaternions[~self.has_attitude, 3] = 1
        attitude = Rotation.from_quat(quaternions)
        self.attitude_error_deg = np.degrees((attitude * true_attitude.inv()).magnitude())
        ups = attitude.inv().apply([0, 0, 1]), true_attitude.inv().apply([0, 0, 1])
        self.tilt_error_deg = np.degrees(np.arccos(np.clip((ups[0] * ups[1]).sum(axis=1), -1, 1)))

    def within_3_sigma(self):
        inside = np.abs(self.position - self.truth) <= 3 * self.sigma + 1e-3
        return inside.all(axis=1)[self.valid].mean()
