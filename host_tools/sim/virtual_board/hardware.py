"""The virtual board's clock, pins and buses, in the paper's room.

The radio is wired as the board's owl.json says, and without one as every preset at once. If that
file makes the board an anchor, it stands where it is told to and takes that id's place.
"""

import errno
import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from device.start.config import FILE_NAME, load
from device.start.presets import PRESETS, parse_pins
from host_tools.recordings.layout import MIN_SPACING_M, SiteAnchor
from host_tools.sim.antenna import Point
from host_tools.sim.board import Board
from host_tools.sim.faults import miswire
from host_tools.sim.scenario import AnchorPlan, Scenario, TagPlan
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.sensor_chips import SensorMisuse
from host_tools.sim.simulation import Simulation
from host_tools.sim.virtual_board.firmware import messages
from host_tools.sim.virtual_board.peripherals import Uart, sensor_bus
from host_tools.sim.virtual_board.wifi import Wifi

RESTING_PLACE_M = (-1.0, -1.5, 2.0)
_NAME = "virtual board"
_WIRES = ("cs", "irq", "rst", "miso")
# A loop that only watches IRQ is hurried on by this much a turn, or to the chip's next event.
_IDLE_STEP_S = 150e-6


class Fault(StrEnum):
    ABSENT = "absent"
    MISO_HIGH = "miso-high"
    MISO_LOW = "miso-low"
    NO_IRQ = "no-irq"
    SLOW_SPI_ONLY = "slow-spi-only"
    EMPTY_ROOM = "empty-room"
    NO_SENSORS = "no-sensors"
    NO_WIFI = "no-wifi"


class Hardware:
    board: Board

    def __init__(self, folder: Path, fault: Fault | None, moving: bool) -> None:
        self._config_path = folder / FILE_NAME
        self._fault, self._moving = fault, moving
        self._room = load_scenario("paper-room")
        self._place: object = object()
        self._earlier_s = 0.0
        self._idle_turns = 0
        self.uart = Uart(lambda: self.now_s)
        self.wifi = Wifi(lambda: self.now_s, fault is not Fault.NO_WIFI)
        self.rewire()

    @property
    def now_s(self) -> float:
        """Simulated seconds since the first start."""
        return self._earlier_s + self.board.now_s

    @property
    def true_position_m(self) -> Point:
        return self.board.antenna.path(self.board.now_s)

    def rewire(self) -> None:
        """Follow the configuration, as it stands at a reset."""
        try:
            config = load(str(self._config_path))
            wirings = [config["pins"]]
        except ValueError:
            config, wirings = {}, [parse_pins(preset) for preset in PRESETS.values()]
        self._wire_names = {
            str(pins[wire]).encode(): wire for pins in wirings for wire in _WIRES if wire in pins
        }
        place = config.get("id"), config.get("position_mm")
        if place != self._place:
            self._earlier_s = self.now_s if hasattr(self, "board") else 0.0
            self._place = place
            self.simulation = Simulation(self._scenario(*place), outside=[_NAME])
            self.board = self.simulation.boards[_NAME]
            self.board.chip.strict = False  # as on hardware, a mistake at the REPL ends nothing
            self._i2c = sensor_bus(self.board, self._fault is not Fault.NO_SENSORS)
            if self._fault and self._fault not in (
                Fault.EMPTY_ROOM,
                Fault.NO_SENSORS,
                Fault.NO_WIFI,
            ):
                miswire(self.simulation.world, [_NAME], self._fault.value)  # type: ignore[arg-type]
        self.board.cs(1)

    def _scenario(self, anchor_id: int | None, position_mm: Any) -> Scenario:
        anchors = () if self._fault is Fault.EMPTY_ROOM else self._room.anchors
        if anchor_id is None:
            path = self._room.tags[0].path if self._moving else lambda _t: RESTING_PLACE_M
            return replace(self._room, anchors=anchors, tags=(TagPlan(_NAME, path),))
        usual_m = self._room.site.positions_m.get(anchor_id, RESTING_PLACE_M)
        x, y, z = (value / 1000 for value in position_mm) if position_mm else usual_m
        others = (
            plan
            for plan in anchors
            if plan.id != anchor_id and math.dist(plan.true_position_m, (x, y, z)) > MIN_SPACING_M
        )
        own = AnchorPlan(_NAME, anchor_id, SiteAnchor((x, y, z)), (x, y, z))
        return replace(self._room, anchors=(*others, own), tags=())

    def sleep(self, duration_us: int) -> None:
        self.board.time.sleep_us(duration_us)

    def obey(self, kind: int, value: int, data: bytes) -> None:
        board, wire = self.board, self._wire_names.get(data)
        self._idle_turns = 0
        if kind == messages.SPI_INIT:
            board.spi.init(value >> 2, value >> 1 & 1, value & 1)
        elif kind == messages.SPI_WRITE:
            board.spi.exchange(data)
        elif messages.WIFI_JOIN <= kind <= messages.UDP_SEND:
            self.wifi.obey(kind, value, data)
        elif kind == messages.UART_INIT:
            self.uart.baud = value
        elif kind == messages.UART_WRITE:
            self.uart.write(data)
        elif kind == messages.PIN_INIT and wire == "miso":
            board.miso_pulled_up = value >> 2 & 3 == messages.PULL_UP
        elif kind == messages.PIN_INIT and wire:
            level = None if value & 3 == messages.LEVEL_UNCHANGED else value & 1
            getattr(board, wire).init(value >> 4, value >> 2 & 3 or None, value=level)
        elif wire and wire != "miso":
            getattr(board, wire)(value)

    def answer(self, kind: int, value: int, data: bytes) -> tuple[int, bytes]:
        board = self.board
        if kind == messages.NOW:
            if self._idle_turns >= 2:
                self._idle_turns = 1
                self._await_interrupt()
            return board.time.us_at(board.spend(board.call_s)), b""
        if kind == messages.PIN_READ:
            return self._read_pin(self._wire_names.get(data)), b""
        if kind == messages.WIFI_STATUS:
            return self.wifi.status(), b""
        if kind == messages.UART_DONE:
            board.spend(board.call_s)
            return self.uart.txdone(), b""
        self._idle_turns = 0
        if kind in (messages.I2C_READ, messages.I2C_WRITE):
            return self._use_i2c(kind, value, data)
        if kind == messages.SLEEP:
            self.sleep(value)
            return 0, b""
        return 0, board.spi.exchange(data)

    def _use_i2c(self, kind: int, value: int, data: bytes) -> tuple[int, bytes]:
        address, register, reply = value >> 8 & 0xFF, value & 0xFF, bytearray(value >> 16)
        try:
            if kind == messages.I2C_WRITE:
                self._i2c.writeto_mem(address, register, data)
            else:
                self._i2c.readfrom_mem_into(address, register, reply)
        except OSError:
            return errno.ENODEV, b""
        except SensorMisuse:  # as on hardware, a mistake at the REPL ends nothing
            return errno.EIO, b""
        return 0, bytes(reply)

    def _read_pin(self, wire: str | None) -> int:
        board = self.board
        if wire == "miso":
            floats_high = self._fault is Fault.ABSENT and board.miso_pulled_up
            return int(floats_high or self._fault is Fault.MISO_HIGH)
        level = getattr(board, wire)() if wire else 0
        self._idle_turns = self._idle_turns + 1 if wire == "irq" and not level else 0
        return level

    def _await_interrupt(self) -> None:
        board = self.board
        if not board.irq.is_high(board.now_s):
            board.spend(min(_IDLE_STEP_S, max(0.0, board.chip.due_s - board.now_s)))
