"""Records what simulated nodes read, as tapes for `device.selftest.feeder`."""

import json
import math
import struct
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from device.roles.parts import chosen
from device.selftest import feeder
from device.selftest.state import checksums
from device.start.config import complete
from host_tools.runtimes.cache import cached
from host_tools.runtimes.sources import Sources
from host_tools.sim.board import Board
from host_tools.sim.paths import circuit
from host_tools.sim.scenario import Scenario, TagPlan
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.sensor_chips import Bmp280Chip, Mpu6050Chip, SensorBus
from host_tools.sim.simulation import Simulation, built_device

TAG, INERTIAL_TAG, EQUIPPED_TAG = "tag", "tag-imu", "tag-configured"
ANCHORS = ANCHOR, REFERENCE = "anchor", "reference"
_BOARDS = {ANCHOR: "anchor3", REFERENCE: "anchor0"}
_FAST_IMU = {"imu": {"rate_hz": 1000}}
# The IMU is never still here, and MAVLink's own default depends on the port.
_FOR_A_TAPE: dict[str, dict[str, Any]] = {
    "imu": {"zero_gyro": False},
    "mavlink": {"chunk_bytes": 32},
}
_BOOT_S = 0.4  # the other anchors are in sync by then
_HEAD_START_S = 0.2
_SETTLING_S = 0.5
_ROUTE_M = [(-2.6, -3.2, 3.2), (0.8, -3.2, 3.2), (0.8, 0.2, 3.2), (-2.6, 0.2, 3.2)]
_STEADY_FLIGHT = ((0.0, 0.0, 9.81), (0.0, 0.0, 0.0))
_AIR = (101_325.0, 21.0)
_RX_BUFFER, _WRITE_SYS_CTRL, _TXSTRT = 0x11, 0x8D, 0x02
_SYS_STATUS, _TXFRS = 0x0F, 0x80


class _Recorder:
    """Has the shape of the feeder, and passes each call on to a simulated board."""

    def __init__(self, board: Board, config: dict[str, Any]) -> None:
        self._board = board
        self._settled_s = board.now_s + _SETTLING_S
        self.tape = bytearray()
        # Transfers and readings count once the node has settled.
        self.figures: dict[str, Any] = {"waits": 0, "exchanges": 0, "settled_s": 0.0}
        self.figures |= {"transfers": 0, "transfers_to_arm": 0, "readings": Counter()}
        self._transfers = self._transfers_to_arm = self._in_a_row = self._wait_us = 0
        self._sent_s = -math.inf
        self._slot_s = 1e-6 * (config["schedule"].get("slot_us") or 1000)
        self._block: tuple[bytearray, list[int], bytearray] = (bytearray(), [], bytearray())
        self._numbers: list[int] = []
        self._bytes = bytearray()
        self._flags = 0
        reset = _ResetPin(board.rst, self._noting(board.rst))
        self.ticks_us = self._noting(board.time.ticks_us)
        self.sleep_us, self.sleep_ms = board.time.sleep_us, board.time.sleep_ms
        board.spi.tap = self._classify

        device = built_device()
        radio = device.module("device.start.radios").radio_driver(config)(
            self, board.cs, self._noting(board.irq), reset, self
        )
        chips = {
            "imu": Mpu6050Chip(lambda _t: _STEADY_FLIGHT),
            "barometer": Bmp280Chip(lambda _t: _AIR),
        }
        self._sensor_at = {chip.address: key for key, chip in chips.items()}
        self._bus = SensorBus(lambda: board.now_s, list(chips.values()), spend=board.spend)
        self.writeto_mem = self._bus.writeto_mem
        table, buses = device.module("device.roles.parts"), {"i2c": self, "uart": feeder.Uart()}
        parts = {
            row.key: table.load(row.driver)(buses[row.bus], config[row.key])
            for row in table.chosen(config)
        }
        role = getattr(device.module(f"device.roles.{config['role']}"), config["role"].title())
        self.node = role(radio, self, config, **parts)
        self._add_to_block(b"")
        self.close_block()

    def _noting(self, read: Callable[[], Any]) -> Callable[[], int]:
        def noted() -> int:
            self._numbers.append(number := read())
            return number

        return noted

    def init(self, **settings: int) -> None:
        self._board.spi.init(**settings)

    def write(self, data: bytes) -> None:
        self._transfers += 1
        self._board.spi.write(data)

    def readinto(self, reply: bytearray) -> None:
        self._transfers += 1
        self._board.spi.readinto(reply)
        self._bytes += reply

    def write_readinto(self, request: bytes, reply: bytearray) -> None:
        self._transfers += 1
        self._board.spi.write_readinto(request, reply)
        self._bytes += reply
        self.figures["exchanges"] += bool(self._flags & feeder.SETTLED)

    def readfrom_mem_into(self, address: int, register: int, reply: bytearray) -> None:
        self._bus.readfrom_mem_into(address, register, reply)
        self._bytes += reply
        if self._flags & feeder.SETTLED:
            self.figures["exchanges"] += 1
            self.figures["readings"][self._sensor_at[address]] += 1

    def _classify(self, mosi: bytes, miso: bytes) -> None:
        if mosi[0] == _RX_BUFFER:
            self._flags |= feeder.RECEIVES | feeder.STARTS
        elif mosi[0] == _SYS_STATUS and miso[1] & _TXFRS:
            self._sent_s = self._board.now_s
            self._flags |= feeder.STARTS
        elif mosi[0] == _WRITE_SYS_CTRL and mosi[1] & _TXSTRT:
            self._flags |= feeder.ARMS
            self._transfers_to_arm = self._transfers

    def poll(self) -> int:
        self._flags = feeder.SETTLED if self._board.now_s >= self._settled_s else 0
        # A pause between a send and the next slot's is one that a slower board would not get.
        if self._wait_us and self._board.now_s > self._sent_s + self._slot_s:
            self._flags |= feeder.STARTS
        self._transfers = 0
        self._wait_us = wait_us = self.node.poll()
        self._count_transfers()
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

    def _count_transfers(self) -> None:
        figures = self.figures
        if self._flags & feeder.STARTS:
            self._in_a_row = 0
        if self._flags & feeder.ARMS and self._flags & feeder.SETTLED:
            to_arm = self._in_a_row + self._transfers_to_arm
            figures["transfers_to_arm"] = max(figures["transfers_to_arm"], to_arm)
        self._in_a_row += self._transfers
        if self._flags & feeder.SETTLED:
            figures["transfers"] += self._transfers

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


def _rates(config: Mapping[str, Any]) -> dict[str, Any]:
    """Of the sensors and MAVLink, all that changes what they cost."""
    wired = (
        part.key for part in chosen(dict(config)) if part.bus == "i2c" or part.key == "mavlink"
    )
    return {
        key: {name: config[key][name] for name in config[key].keys() & {"rate_hz"}} for key in wired
    }


def has_wired_parts(config: Mapping[str, Any]) -> bool:
    return bool(_rates(config))


def _record(
    folder: Path, names: Sequence[str], seconds: float, room: Scenario, rates: dict[str, Any]
) -> None:
    boot_s = _BOOT_S
    if REFERENCE in names:  # the first to be switched on takes that part
        boot_s = 0.0
        room = replace(room, anchors=tuple(replace(a, boot_s=_HEAD_START_S) for a in room.anchors))
    tags = [TagPlan(name, circuit(_ROUTE_M, 1.0)) for name in names if name not in _BOARDS]
    boards = {name: _BOARDS.get(name, name) for name in names}
    simulation = Simulation(replace(room, tags=tuple(tags)), outside=boards.values())
    configs = {}
    for name in names:
        parts = {INERTIAL_TAG: _FAST_IMU, EQUIPPED_TAG: rates}.get(name, {})
        parts = {key: section | _FOR_A_TAPE.get(key, {}) for key, section in parts.items()}
        configs[name] = complete(simulation.configs[boards[name]] | parts)
        simulation.boards[boards[name]].start(partial(_Recorder, config=configs[name]), boot_s)
    simulation.world.run(boot_s + seconds)
    for name in names:
        recorder = simulation.boards[boards[name]].node
        recorder.close_block()
        (folder / f"{name}.tape").write_bytes(recorder.tape)
        notes = recorder.figures | {"config": configs[name]}
        notes |= {"checksums": dict(checksums(recorder.node)), "status": recorder.node.status()}
        (folder / f"{name}.json").write_text(json.dumps(notes))


def record_tapes(
    names: Sequence[str] = (TAG, INERTIAL_TAG, ANCHOR, REFERENCE),
    seconds: float = 1.0,
    anchors: int = 8,
    config: Mapping[str, Any] | None = None,
) -> Path:
    """A shared folder with NAME.tape and NAME.json, which says what the host's run gave.

    EQUIPPED_TAG has the sensors and outputs of `config`.
    """
    rates = _rates(config or {})

    def fill(folder: Path) -> None:
        room = load_scenario("paper-room")
        room = replace(room, anchors=room.anchors[:anchors])
        if followers := [name for name in names if name != REFERENCE]:
            _record(folder, followers, seconds, room, rates)
        if REFERENCE in names:
            _record(folder, [REFERENCE], seconds, room, rates)

    code = Sources().digest, Path(__file__).read_bytes()
    return cached((code, list(names), seconds, anchors, rates), fill)
