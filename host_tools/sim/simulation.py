"""A scenario brought to life: the real anchor and tag code on simulated boards."""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Any

from device.config import complete
from host_tools.errors import OwlError
from host_tools.runtimes.copies import BuiltDevice
from host_tools.sim.board import ANCHOR_PROCESSOR, Board
from host_tools.sim.faults import FAULTS
from host_tools.sim.scenario import AnchorPlan, Scenario, TagPlan
from host_tools.sim.world import World

_BOOT_SPREAD_S = 0.05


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
        self.on_boot: list[Callable[[Board, Any], None]] = []  # get each node before its first poll
        plans: tuple[AnchorPlan | TagPlan, ...] = (*scenario.anchors, *scenario.tags)
        for plan in plans:
            if isinstance(plan, AnchorPlan):
                board = world.add_board(plan.name, plan.true_position_m, plan.unit, ANCHOR_PROCESSOR)
            else:
                board = world.add_board(plan.name, plan.path, plan.unit)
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

    def _boot(self, board: Board) -> Any:
        device = built_device()
        driver = device.module("device.dw1000")
        try:
            config = complete(self.configs[board.name])
            radio = driver.DW1000(*board.wires)
            if config["role"] == "anchor":
                node = device.module("device.anchor").Anchor(radio, board.time, config)
            else:
                node = device.module("device.tag").Tag(radio, board.time, config)
        except (ValueError, driver.RadioError) as error:
            raise OwlError(f"{self.scenario.source}: {board.name} cannot start: {error}") from error
        for hook in self.on_boot:
            hook(board, node)
        return node
