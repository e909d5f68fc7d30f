"""Records what simulated nodes read, as tapes for `device.selftest.feeder`."""

import json
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from device.selftest import feeder
from device.selftest.state import checksums
from device.start.config import complete
from host_tools.runtimes.cache import cached
from host_tools.runtimes.sources import Sources
from host_tools.sim.board import Board
from host_tools.sim.paths import circuit
from host_tools.sim.scenario import Scenario, TagPlan
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.sensor_chips import Mpu6050Chip, SensorBus
from host_tools.sim.simulation import Simulation, built_device

TAG, INERTIAL_TAG, ANCHOR = "tag", "tag-imu", "anchor"
_ANCHOR_ID = 3
_BOOT_S = 0.4  # the other anchors are in sync by then
_SETTLING_S = 0.5
_ROUTE_M = [(-2.6, -3.2, 3.2), (0.8, -3.2, 3.2), (0.8, 0.2, 3.2), (-2.6, 0.2, 3.2)]
_STEADY_FLIGHT = ((0.0, 0.0, 9.81), (0.0, 0.0, 0.0))
_RX_BUFFER, _WRITE_SYS_CTRL, _TXSTRT = 0x11, 0x8D, 0x02


class _Recorder:
    """Has the shape of the feeder, and passes each call on to a simulated board."""

    def __init__(self, board: Board, config: dict[str, Any]) -> None:
        self._board = board
        self._settled_s = board.now_s + _SETTLING_S
        self.tape = bytearray()
        self.figures = {"waits": 0, "exchanges": 0, "settled_s": 0.0}
        self._block: tuple[bytearray, list[int], bytearray] = (bytearray(), [], bytearray())
        self._numbers: list[int] = []
        self._bytes = bytearray()
        self._flags = 0
        reset = _ResetPin(board.rst, self._noting(board.rst))
        self.ticks_us = self._noting(board.time.ticks_us)
        self.sleep_us, self.sleep_ms = board.time.sleep_us, board.time.sleep_ms
        self.write = board.spi.write
        board.spi.tap = self._classify

        device = built_device()
        radio = device.module("device.start.radios").radio_driver(config)(
            self, board.cs, self._noting(board.irq), reset, self
        )
        sensors = []
        if config.get("imu") is not None:
            chip = Mpu6050Chip(lambda _t: _STEADY_FLIGHT)
            self._bus = SensorBus(lambda: board.now_s, [chip], spend=board.spend)
            self.writeto_mem = self._bus.writeto_mem
            sensors.append(device.module("device.sensors.mpu6050").MPU6050(self, config["imu"]))
        role = getattr(device.module(f"device.roles.{config['role']}"), config["role"].title())
        self.node = role(radio, self, config, *sensors)
        self._add_to_block(b"")
        self.close_block()

    def _noting(self, read: Callable[[], Any]) -> Callable[[], int]:
        def noted() -> int:
            self._numbers.append(number := read())
            return number

        return noted

    def init(self, **settings: int) -> None:
        self._board.spi.init(**settings)

    def readinto(self, reply: bytearray) -> None:
        self._board.spi.readinto(reply)
        self._bytes += reply

    def write_readinto(self, request: bytes, reply: bytearray) -> None:
        self._board.spi.write_readinto(request, reply)
        self._bytes += reply
        self.figures["exchanges"] += bool(self._flags & feeder.SETTLED)

    def readfrom_mem_into(self, address: int, register: int, reply: bytearray) -> None:
        self._bus.readfrom_mem_into(address, register, reply)
        self._bytes += reply
        self.figures["exchanges"] += bool(self._flags & feeder.SETTLED)

    def _classify(self, mosi: bytes, _miso: bytes) -> None:
        if mosi[0] == _RX_BUFFER:
            self._flags |= feeder.RECEIVES
        elif mosi[0] == _WRITE_SYS_CTRL and mosi[1] & _TXSTRT:
            self._flags |= feeder.ARMS

    def poll(self) -> int:
        self._flags = feeder.SETTLED if self._board.now_s >= self._settled_s else 0
        wait_us = self.node.poll()
        self.figures["waits"] = (int(self.figures["waits"]) * 31 + wait_us) & 0xFFFFFF
        self.figures["settled_s"] = self._board.now_s - self._settled_s
        flags, numbers, data = self._block
        if (
            len(flags) == feeder.MAX_POLLS
            or len(numbers) + len(self._numbers) > feeder.MAX_NUMBERS
            or len(data) + len(self._bytes) > feeder.MAX_BYTES
        ):
            self.close_block()
        self._add_to_block(bytes([self._flags]))
        return wait_us

    def _add_to_block(self, flag: bytes) -> None:
        flags, numbers, data = self._block
        self._block = flags + flag, numbers + self._numbers, data + self._bytes
        self._numbers, self._bytes = [], bytearray()

    def close_block(self) -> None:
        flags, numbers, data = self._block
        self.tape += struct.pack(feeder.BLOCK_HEADER, len(flags), len(numbers), len(data))
        self.tape += flags + struct.pack(f"<{len(numbers)}i", *numbers) + data
        self._block = (bytearray(), [], bytearray())


class _ResetPin:
    def __init__(self, pin: Any, read: Callable[[], int]) -> None:
        self.init, self.IN, self.OPEN_DRAIN = pin.init, pin.IN, pin.OPEN_DRAIN
        self._read = read

    def __call__(self) -> int:
        return self._read()


def _room(anchors: int) -> Scenario:
    room = load_scenario("paper-room")
    return replace(room, anchors=room.anchors[:anchors], tags=())


def record_tapes(
    names: Sequence[str] = (TAG, INERTIAL_TAG, ANCHOR), seconds: float = 1.0, anchors: int = 8
) -> Path:
    """A shared folder with NAME.tape and NAME.json, which says what the host's run gave."""

    def fill(folder: Path) -> None:
        room = _room(anchors)
        tags = [TagPlan(name, circuit(_ROUTE_M, 1.0)) for name in names if name != ANCHOR]
        boards = {name: f"anchor{_ANCHOR_ID}" if name == ANCHOR else name for name in names}
        simulation = Simulation(replace(room, tags=tuple(tags)), outside=boards.values())
        configs = {name: complete(simulation.configs[boards[name]]) for name in names}
        if INERTIAL_TAG in names:
            imu = {"imu": {"rate_hz": 1000, "zero_gyro": False}}
            configs[INERTIAL_TAG] = complete(configs[INERTIAL_TAG] | imu)
        for name in names:
            simulation.boards[boards[name]].start(partial(_Recorder, config=configs[name]), _BOOT_S)
        simulation.world.run(_BOOT_S + seconds)
        for name in names:
            recorder = simulation.boards[boards[name]].node
            recorder.close_block()
            (folder / f"{name}.tape").write_bytes(recorder.tape)
            notes = recorder.figures | {"config": configs[name]}
            notes |= {"checksums": dict(checksums(recorder.node)), "status": recorder.node.status()}
            (folder / f"{name}.json").write_text(json.dumps(notes))

    code = Sources().digest, Path(__file__).read_bytes()
    return cached((code, list(names), seconds, anchors), fill)
