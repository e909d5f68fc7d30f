"""Frames and TDOAs for a known path, without the radio. This also runs under MicroPython."""

import math
from array import array

from device.protocol import frames
from device.protocol.encoder import encode

TICKS_PER_US = 63_897.6
METRES_PER_TICK = 299_792_458 / 63_897_600_000
WRAP = 0x3FFFFFFF

ROOM = [  # Table I of the paper
    (-4.3, -4.7, 0.3),
    (4.0, 1.7, 5.0),
    (-4.7, 1.2, 0.3),
    (4.0, -4.2, 5.0),
    (3.8, -4.7, 0.3),
    (3.8, 1.3, 0.3),
    (-5.8, -2.2, 6.1),
    (-5.8, 1.5, 6.1),
]
HALL = [(x, y, z) for x in (-50, 50) for y in (-50, 50) for z in (0, 40)]


def resting(*position):
    return lambda t_s: position


def circling(radius_m, speed_m_s, centre=(-1, -1.5, 2.5)):
    def path(t_s):
        angle = t_s * speed_m_s / radius_m
        return (
            centre[0] + radius_m * math.cos(angle),
            centre[1] + radius_m * math.sin(angle),
            centre[2] + 0.3 * math.sin(t_s),
        )

    return path


def distance(a, b):
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


def anchors_mm(anchors):
    return [[anchor] + [round(v * 1000) for v in at] for anchor, at in enumerate(anchors)]


class Noise:
    """Nearly normal numbers with standard deviation 1, the same on every runtime."""

    def __init__(self, seed):
        self.state = seed * 7919 + 1

    def __call__(self):
        self.state = state = self.state * 48271 % 0x7FFFFFFF
        return ((state & 1023) + (state >> 10 & 1023) + (state >> 20 & 1023) - 1534.5) / 512


class Broadcasts:
    """What a tag on `path` hears from anchors in perfect sync.

    `extra_m(t_s, anchor)` lengthens a path, or gives None to lose the frame. Both the radio's and
    the host's clock wrap in the first second.
    """

    def __init__(self, anchors, path, seed=1, noise_m=0.035, ppm=12.0, extra_m=None, slot_us=1000):
        self.anchors, self.path, self.noise_m, self.ppm = anchors, path, noise_m, ppm
        self.extra_m = extra_m or (lambda t_s, anchor: 0)
        self.noise = Noise(seed)
        self.slot_us = slot_us
        self.t_us = 0
        self.frame = bytearray(128)
        self.rx = array("i", [0] * 5)
        self.fields = fields = array("i", [0] * frames.FIELD_COUNT)
        fields[frames.NETWORK] = fields[frames.IN_SYNC] = fields[frames.HAS_POSITION] = 1
        fields[frames.ROUND_SLOTS] = fields[frames.WANTED_SLOTS] = len(anchors) + 2
        fields[frames.SLOT_US] = slot_us
        fields[frames.ECHO_ANCHOR] = fields[frames.ECHO_ANCHOR + 1] = frames.NO_ECHO

    @property
    def now_us(self):
        return (self.t_us - 700_000) & WRAP

    def path_m(self, anchor):
        t_s = self.t_us / 1e6
        extra_m = self.extra_m(t_s, anchor)
        if extra_m is None:
            return None
        length_m = distance(self.path(t_s), self.anchors[anchor])
        return length_m + extra_m + self.noise_m * self.noise()

    def next_slot(self):
        """Go on by one slot. True if `frame` and `rx` now hold a frame."""
        self.t_us += self.slot_us
        fields = self.fields
        slot = self.t_us // self.slot_us % fields[frames.ROUND_SLOTS]
        anchor = max(slot - 1, 0)
        path_m = self.path_m(anchor) if anchor < len(self.anchors) else None
        if path_m is None:
            return False
        ticks = self.t_us * 638_976 // 10
        sent = (ticks - 51_000_000_000) % (1 << 40)
        # The crystal warms up by 1.5 ppm with a time constant of 30 s.
        ahead_us = 1e-6 * self.ppm * self.t_us + 45 * (1 - math.exp(-self.t_us / 30e6))
        delay = round(ahead_us * TICKS_PER_US + path_m / METRES_PER_TICK)
        heard = (ticks + delay - 38_000_000_000) % (1 << 40)
        fields[frames.ANCHOR], fields[frames.SLOT], fields[frames.PULSE] = anchor, slot, slot == 0
        fields[frames.TIME_HI], fields[frames.TIME_LO] = sent >> 20, sent & 0xFFFFF
        for axis in range(3):
            fields[frames.POSITION_MM + axis] = round(self.anchors[anchor][axis] * 1000)
        self.rx[0] = encode(fields, self.frame)
        self.rx[1], self.rx[2] = heard >> 20, heard & 0xFFFFF
        return True

    def next_tdoa(self):
        """Go on by 2.5 slots, and give (a, b, difference in mm) or None."""
        self.t_us += self.slot_us * 5 // 2
        count = len(self.anchors)
        a = self.t_us * 2 // (self.slot_us * 5) % count
        b = (a + 1 + self.noise.state % (count - 1)) % count
        near_m, far_m = self.path_m(a), self.path_m(b)
        self.noise()
        return None if near_m is None or far_m is None else (a, b, round((far_m - near_m) * 1000))

    def feed(self, locator):
        """Give the locator the next input of the kind that it is set up for."""
        if locator.settings["protocol"] == "tdoa":
            tdoa = self.next_tdoa()
            if tdoa:
                locator.on_tdoa(self.now_us, *tdoa)
        elif self.next_slot():
            locator.on_frame(self.now_us, self.frame, self.rx)
