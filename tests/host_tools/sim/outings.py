"""Runs a scenario in memory, and gives each tag's track beside the truth."""

from pathlib import Path

import numpy as np

from host_tools.sim.follower import Follower
from host_tools.sim.scenario_toml import parse_scenario
from host_tools.sim.simulation import Simulation


class Track:
    def __init__(self, rows):
        table = np.array(rows).reshape(-1, 14)
        self.t, self.truth = table[:, 0], table[:, 1:4]
        self.position, self.sigma = table[:, 4:7] / 65536, table[:, 10:13] / 65536
        self.valid = table[:, 13] == 1
        self.error = np.linalg.norm(self.position - self.truth, axis=1)

    def between(self, start_s, end_s=np.inf):
        return (self.t >= start_s) & (self.t < end_s)

    def rmse_m(self, start_s=0, end_s=np.inf):
        return np.sqrt(np.mean(self.error[self.valid & self.between(start_s, end_s)] ** 2))

    def worst_valid_m(self, start_s=0, end_s=np.inf):
        return self.error[self.valid & self.between(start_s, end_s)].max(initial=0)

    def first_valid_s(self, after_s=0):
        return self.t[self.valid & self.between(after_s)].min(initial=np.inf)

    def longest_pause_s(self, start_s, end_s):
        return np.diff([start_s, *self.t[self.valid & self.between(start_s, end_s)], end_s]).max()


class Outing:
    def __init__(self, text, seed=1):
        self.simulation = Simulation(parse_scenario(Path("test.toml"), text), seed)
        self.boards, self.world = self.simulation.boards, self.simulation.world
        self._rows = {tag.name: [] for tag in self.simulation.scenario.tags}
        self.simulation.on_boot.append(self._follow)

    def _follow(self, board, node):
        def keep(_t_us, true_s, fix):
            self._rows[board.name].append((true_s, *board.antenna.path(true_s), *fix[:10]))

        if board.name in self._rows:
            Follower(board, node, keep)

    def until(self, end_s):
        self.world.run_until(end_s)
        return self.track()

    def track(self, name="tag"):
        return Track(self._rows[name])
