"""One simulated network in which some nodes run the last release and the others today's code.

network = MixedNetwork(room(), released=["anchor0", "anchor2", "tag2"])
network.world.run_until(1.0)
assert network.error_m("tag2") < 0.1
"""

import math
import tempfile
from pathlib import Path

from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.simulation import Simulation
from tests.release.checkout import released_device

TAG_AT_M = (-1.0, -1.5, 2.0)
_BOOT_SPREAD_S = 0.05
_RELEASED_KEYS = ("role", "id", "position_mm", "network", "radio", "schedule", "locator")


def room(more_toml=""):
    """The paper's eight anchors, with `tag` and `tag2` at rest. The text may add tables."""
    text = f'base = "paper-room"\n[[tag]]\nposition_m = {list(TAG_AT_M)}\ncount = 2\n{more_toml}'
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mixed.toml")
        file.write_text(text)
        return load_scenario(str(file))


class MixedNetwork(Simulation):
    """The nodes named in `released` run the release, by radio only, and also after a reboot."""

    def __init__(self, scenario, released, seed=1):
        super().__init__(scenario, seed, outside=released)
        plans = {plan.name: plan for plan in (*scenario.anchors, *scenario.tags)}
        for name in released:
            boot_s = plans[name].boot_s
            if boot_s is None:
                boot_s = self.world.random(f"boot {name}").uniform(0, _BOOT_SPREAD_S)
            self.boards[name].start(self._boot_released, boot_s)

    def _boot_released(self, board):
        module = released_device().module
        told = self.configs[board.name]
        config = module("device.config").complete(
            {key: told[key] for key in _RELEASED_KEYS if key in told}
        )
        role = getattr(module(f"device.{config['role']}"), config["role"].title())
        return role(module("device.dw1000").DW1000(*board.wires), board.time, config)

    def status(self, name):
        return self.boards[name].node.status()

    def error_m(self, name):
        """How far a tag's fix is from the truth; infinite unless the fix is valid."""
        board = self.boards[name]
        path = next(plan.path for plan in self.scenario.tags if plan.name == name)
        fix = board.node.fix
        return math.dist(fix[:3], path(board.now_s)) if fix.valid else math.inf
