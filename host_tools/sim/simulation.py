"""A scenario brought to life: the real anchor and tag code on simulated boards."""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Any

from device.estimation.fix import FIX_WORDS, VALID
from device.start.config import complete
from device.viper import int32s
from host_tools.errors import OwlError
from host_tools.runtimes.copies import BuiltDevice
from host_tools.sim.board import TICKS_MASK, Board
from host_tools.sim.faults import FAULTS
from host_tools.sim.quadcopter import Quadcopter
from host_tools.sim.scenario import AnchorPlan, Scenario, TagPlan
from host_tools.sim.sensor_chips import Bmp280Chip, Mpu6050Chip, SensorBus
from host_tools.sim.world import World

_BOOT_SPREAD_S = 0.05
_CONTROL_PERIOD_S = 0.02
_RELEASE_S = 1.5  # the IMU needs to be held still while it finds its gyroscope's zero


@cache
def built_device() -> BuiltDevice:
    return BuiltDevice()


class Simulation:
    """Nodes boot once `world.run` reaches their time. Boards named in `outside` get no program."""

    def __init__(self, scenario: Scenario, seed: int = 1, outside: Collection[str] = ()) -> None:
        self.scenario = scenario
        self.world = world = World(seed, **scenario.air)
        self.boards = world.boards
        self.configs: dict[str, dict[str, Any]] = {}
        self.vehicles: dict[str, Quadcopter] = {}
        self.on_boot: list[Callable[[Board, Any], None]] = []  # get each node before its first poll
        plans: tuple[AnchorPlan | TagPlan, ...] = (*scenario.anchors, *scenario.tags)
        for plan in plans:
            processor = plan.processor or scenario.processor
            if isinstance(plan, AnchorPlan):
                board = world.add_board(
                    plan.name, plan.true_position_m, plan.unit, processor.as_anchor()
                )
            else:
                board = world.add_board(plan.name, plan.path, plan.unit, processor)
                if plan.quadcopter:
                    self._mount_on_quadcopter(board, plan)
            self.configs[plan.name] = scenario.config(plan)
            if plan.name not in outside:
                boot_s = world.random(f"boot {plan.name}").uniform(0, _BOOT_SPREAD_S)
                board.start(self._boot, boot_s if plan.boot_s is None else plan.boot_s)
        for fault in scenario.faults:
            strike = partial(FAULTS[fault.kind], world, **fault.arguments)
            if fault.every_s:
                world.every(fault.every_s, strike, fault.at_s)
            else:
                world.at(fault.at_s, strike)

    def _mount_on_quadcopter(self, board: Board, plan: TagPlan) -> None:
        vehicle = Quadcopter(plan.path(0.0), self.world.random(f"vehicle {plan.name}"))
        self.vehicles[plan.name] = vehicle
        board.antenna.move(vehicle.position)
        board.antenna.to_own_axes = vehicle.to_own_axes
        fix = int32s(FIX_WORDS)

        def control() -> None:
            t = max(self.world.now_s, board.now_s)
            if board.node:
                board.node.locator.read(board.time.us_at(t) & TICKS_MASK, fix)
            if fix[VALID]:
                estimate = [value / 65536 for value in fix[:6]]
                vehicle.steer(self.world.now_s, plan.path(t), estimate[:3], estimate[3:])
            else:
                vehicle.coast(self.world.now_s)

        self.world.every(_CONTROL_PERIOD_S, control, (plan.boot_s or 0.0) + _RELEASE_S)

    def _sensors(self, board: Board, config: dict[str, Any]) -> dict[str, Any]:
        """The real drivers, on models of their chips."""
        vehicle = self.vehicles.get(board.name)
        if vehicle is None:
            return {}
        bus = SensorBus(
            lambda: board.now_s,
            [Mpu6050Chip(vehicle.feel_motion), Bmp280Chip(vehicle.feel_air)],
            lambda transfer_s: board.spend(transfer_s + board.sensor_s),
        )
        parts = built_device().module("device.roles.parts")
        sensors = [part for part in parts.chosen(config) if part in parts.SENSORS]
        return {part.key: parts.load(part.driver)(bus, config[part.key]) for part in sensors}

    def _boot(self, board: Board) -> Any:
        device = built_device()
        driver = device.module("device.start.radios").radio_driver({})
        try:
            config = complete(self.configs[board.name])
            radio = driver(*board.wires)
            if config["role"] == "anchor":
                node = device.module("device.roles.anchor").Anchor(radio, board.time, config)
            else:
                sensors = self._sensors(board, config)
                node = device.module("device.roles.tag").Tag(radio, board.time, config, **sensors)
        except (ValueError, driver.Error) as error:
            raise OwlError(f"{self.scenario.source}: {board.name} cannot start: {error}") from error
        for hook in self.on_boot:
            hook(board, node)
        return node
