"""Instruction counts of the kernels' ARM code, in the emulator."""

import random
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from device.estimation.fix import FIX_WORDS, VALID
from device.start.config import complete
from device.viper import int32s
from host_tools.bench import flight
from host_tools.errors import OwlError
from host_tools.recordings.events import Imu, Tdoa
from host_tools.runtimes.arm import ArmDevice
from host_tools.runtimes.copies import DeviceCopy
from host_tools.runtimes.thumb import Counts
from host_tools.sim.board import Board
from host_tools.sim.simulation import Simulation, built_device

_ROUND_US = 10_000
_IMU_PERIOD_US = 1000
_WARM_ROUNDS = 300
_COUNTED_ROUNDS = 16
_WARM_US, _COUNTED_US = 3_000_000, 1_000_000
_ANCHOR = "anchor3"
_BOOT_S, _SETTLED_S, _END_S = 0.3, 0.8, 0.96


@dataclass(frozen=True)
class FilterCounts:
    """Means, in instructions."""

    update: int  # one measurement
    prediction: int  # one round of 10 ms, IMU samples included
    counts: Counts


def count_filter(device: ArmDevice, inertial: bool) -> FilterCounts:
    """A round's measurements share one time, so that only the first of them brings a prediction."""
    warm, locator = _new_locator(built_device(), inertial), _new_locator(device, inertial)
    rng, anchors = random.Random(1), len(flight.room().site.anchors)

    def begin_round(target: Any, t_us: int) -> None:
        for sample_us in range(t_us - _ROUND_US, t_us, _IMU_PERIOD_US) if inertial else ():
            sample_us += _IMU_PERIOD_US
            target.on_imu(sample_us, array("i", flight.imu(sample_us, rng).sample))
        target.on_tdoa(*flight.tdoa(t_us, 0, rng))

    def finish_round(target: Any, t_us: int) -> None:
        for turn in range(1, anchors):
            target.on_tdoa(*flight.tdoa(t_us, turn, rng))

    times = range(_ROUND_US, (1 + _WARM_ROUNDS + _COUNTED_ROUNDS) * _ROUND_US, _ROUND_US)
    for t_us in times[:_WARM_ROUNDS]:
        begin_round(warm, t_us)
        finish_round(warm, t_us)
    _copy_state(warm, locator)
    updates = 0
    with device.counting() as counts:
        for t_us in times[_WARM_ROUNDS:]:
            begin_round(locator, t_us)
            before = counts.total
            finish_round(locator, t_us)
            updates += counts.total - before
    _require_fix(locator, times[-1])
    update = updates / (anchors - 1) / _COUNTED_ROUNDS
    prediction = counts.total / _COUNTED_ROUNDS - anchors * update
    return FilterCounts(round(update), round(prediction), counts)


def count_second(device: ArmDevice, inertial: bool) -> int:
    """All that a settled filter's kernels do in one second of flight, predictions included."""
    warm, locator = _new_locator(built_device(), inertial), _new_locator(device, inertial)
    inputs = flight.inputs(_WARM_US + _COUNTED_US, inertial)
    _feed(warm, (event for event in inputs if event.t_us < _WARM_US))
    _copy_state(warm, locator)
    with device.counting() as counts:
        _feed(locator, (event for event in inputs if event.t_us >= _WARM_US))
    _require_fix(locator, inputs[-1].t_us)
    return round(counts.total * 1_000_000 / _COUNTED_US)


def _new_locator(device: DeviceCopy, inertial: bool) -> Any:
    settings = flight.room().site.locator_settings()
    settings |= {"protocol": "tdoa", "inertial": {} if inertial else None}
    return device.module("device.roles.locator").Locator(settings)


def _copy_state(source: Any, target: Any) -> None:
    """A filter settles under CPython, which is much quicker than the emulator."""
    for buffer, state in zip(target.buffers(), source.buffers(), strict=True):
        buffer[:] = state


def _feed(locator: Any, inputs: Iterable[Tdoa | Imu]) -> None:
    for event in inputs:
        if isinstance(event, Tdoa):
            locator.on_tdoa(*event)
        else:
            locator.on_imu(event.t_us, array("i", event.sample))


def _require_fix(locator: Any, now_us: int) -> None:
    fix = int32s(FIX_WORDS)
    locator.read(now_us, fix)
    if not fix[VALID]:
        raise OwlError("bench: the filter has no fix, so its counts would mean nothing")


def count_node(device: ArmDevice, role: str) -> tuple[int, Counts]:
    """A tag's or an anchor's pure kernels in the simulated room: their mean per frame, and all."""
    name = flight.room().tags[0].name if role == "tag" else _ANCHOR
    simulation = Simulation(flight.room(), outside=[name])

    def boot(board: Board) -> Any:
        radio = device.module("device.start.radios").radio_driver({})(*board.wires)
        node_type = getattr(device.module(f"device.roles.{role}"), role.title())
        return node_type(radio, board.time, complete(simulation.configs[name]))

    def frames() -> int:
        return simulation.boards[name].node.status()["counters"]["frames"]

    simulation.boards[name].start(boot, _BOOT_S)
    simulation.world.run_until(_SETTLED_S)
    before = frames()
    with device.counting() as counts:
        simulation.world.run_until(_END_S)
    return round(counts.total / (frames() - before)), counts
