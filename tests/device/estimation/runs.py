"""Runs a locator on generated broadcasts, and gives its track beside the truth."""

from array import array

import numpy as np

from tests.device.broadcasts import anchors_mm
from tests.host_tools.sim.outings import Track
from tests.runtimes import device_on


def new_locator(air, protocol="owl", runtime="built", **settings):
    if protocol == "tdoa" and air:
        settings.setdefault("anchors_mm", anchors_mm(air.anchors))
    return (
        device_on(runtime)
        .module("device.roles.locator")
        .Locator({"protocol": protocol, **settings})
    )


def read(locator, now_us):
    out = array("i", [0] * 16)
    locator.read(now_us, out)
    return out


def follow(locator, air, until_s):
    rows = []
    while air.t_us < until_s * 1e6:
        air.feed(locator)
        if air.t_us % 10_000 == 0:
            t_s = air.t_us / 1e6
            rows.append((t_s, *air.path(t_s), *read(locator, air.now_us)[:10]))
    return Track(rows)


def run(air, until_s, protocol="owl", **settings):
    return follow(new_locator(air, protocol, **settings), air, until_s)


def rms(vectors):
    return np.sqrt(np.mean(np.sum(np.square(vectors), axis=1)))
