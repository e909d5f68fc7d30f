"""Writes Crazyflie uSD logs of a known flight, from the format's description alone."""

import math
import random
import struct
import zlib

from tests.loco_air import ROOM

EVENTS = {
    "estTDOA": "idA(B) idB(B) distanceDiff(f)",
    "estFlow": "motion.deltaX(h) motion.deltaY(h)",
    "estAcceleration": "acc.x(f) acc.y(f) acc.z(f)",
    "estGyroscope": "gyro.x(f) gyro.y(f) gyro.z(f)",
    "estBarometer": "baro.asl(f)",
    "estPose": " ".join(f"locSrv.{k}(f)" for k in ("x", "y", "z", "qx", "qy", "qz", "qw")),
}
START_S = 1072.0  # just before the board's microsecond counter wraps


def usd_log(records, version=2, events=EVENTS):
    """`records` are (event name, seconds, values...)."""
    log, layouts = struct.pack("<BHH", 0xBC, version, len(events)), {}
    for number, (name, text) in enumerate(events.items()):
        fields = text.split()
        log += struct.pack("<H", number) + name.encode() + b"\0" + struct.pack("<H", len(fields))
        log += b"".join(field.encode() + b"\0" for field in fields)
        layouts[name] = number, "<H" + "IQ"[version > 1] + "".join(field[-2] for field in fields)
    counts_per_s = 1e6 if version > 1 else 1e3
    log += b"".join(
        struct.pack(layouts[name][1], layouts[name][0], round(t_s * counts_per_s), *values)
        for name, t_s, *values in records
    )
    return log + struct.pack("<I", zlib.crc32(log))


def position_m(t_s):
    """At rest for a second, then to and fro at a height of 1.2 m."""
    swing = 1 - math.cos(max(0.0, t_s - START_S - 1))
    return 2 + 0.8 * swing, 2 + 0.4 * swing, 1.2


def flight(seconds, anchors=ROOM):
    """Records of 250 TDOAs and IMU samples a second, with barometer and truth."""
    chance, ids = random.Random(1), list(anchors)
    for n in range(round(250 * seconds)):
        t_s = START_S + n / 250
        at, a, b = position_m(t_s), ids[n % len(ids)], ids[(n + 1) % len(ids)]
        difference_m = math.dist(at, anchors[b]) - math.dist(at, anchors[a])
        yield "estTDOA", t_s, a, b, difference_m + chance.gauss(0, 0.05)
        push_g = math.cos(t_s - START_S - 1) / 9.80665 if t_s > START_S + 1 else 0.0
        yield "estAcceleration", t_s, 0.8 * push_g, 0.4 * push_g, 1 + chance.gauss(0, 0.003)
        yield "estGyroscope", t_s, *(chance.gauss(0, 0.1) for _ in "xyz")
        if n % 10 == 0:
            yield "estBarometer", t_s, 150 + chance.gauss(0, 0.1)
            yield "estPose", t_s, *at, 0, 0, 0, 1


def site_table(anchors=ROOM):
    return "id,x,y,z\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in anchors.items())
