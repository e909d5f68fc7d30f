"""How many times faster than real time this computer replays and simulates, by CPU time."""

import os
import random
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from host_tools.bench import flight
from host_tools.bench.flight import TDOA_RATE_HZ
from host_tools.replay.options import Options
from host_tools.replay.tracks import replay_to_file
from host_tools.sim.simulation import Simulation


def replay_speed(engine: str, seconds: float = 30) -> float:
    """From a table of TDOAs to a track file. A short run before it does the building."""
    rng, options = random.Random(1), Options(flight.room().site, engine=engine)
    with TemporaryDirectory(prefix="owl-bench-") as folder:
        table, track = Path(folder, "tdoas.csv"), Path(folder, "track.csv")
        for length_s in (1, seconds):
            turns = range(round(length_s * TDOA_RATE_HZ))
            rows = (flight.tdoa(turn * 1_000_000 // TDOA_RATE_HZ, turn, rng) for turn in turns)
            lines = (f"{t_us / 1e6},{a},{b},{mm / 1000}\n" for t_us, a, b, mm in rows)
            table.write_text("t,a,b,d\n" + "".join(lines))
            spent_s = _cpu_s(partial(replay_to_file, table, track, options))
    return seconds / spent_s


def simulation_speed(seconds: float = 2) -> float:
    """The paper's room, once its nodes have started."""
    world = Simulation(flight.room()).world
    world.run_until(0.5)
    return seconds / _cpu_s(partial(world.run_until, world.now_s + seconds))


def _cpu_s(work: Callable[[], object]) -> float:
    """Child processes count too."""
    before = sum(os.times()[:4])
    work()
    return max(sum(os.times()[:4]) - before, 0.01)  # the clock's step
