"""Runs a scenario and writes what came of it."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from device.viper import int32s
from host_tools.analysis.metrics import Accuracy, Scorer
from host_tools.analysis.report import write_report
from host_tools.errors import OwlError
from host_tools.output import replacing
from host_tools.recordings import track
from host_tools.recordings.anchor_ids import Roster
from host_tools.recordings.site import write_site
from host_tools.replay.diagnosis import Diagnosis
from host_tools.replay.grid import RowGrid
from host_tools.replay.runner import explain
from host_tools.sim.board import TICKS_MASK, Board
from host_tools.sim.chip import ChipMisuse
from host_tools.sim.follower import Follower
from host_tools.sim.scenario import Scenario, TagPlan
from host_tools.sim.simulation import Simulation, built_device

_STRIDE_S = 0.1


@dataclass(frozen=True)
class Outcome:
    """`accuracy` is by tag, and None for one that never had a valid fix.

    So are the shares of invalid rows by their reason, and the ids of the anchors found misplaced.
    `schedule` is from the last status of the anchor that knows of the greatest need.
    """

    accuracy: dict[str, Accuracy | None]
    first_fix_s: float | None
    report: Path
    invalid_shares: dict[str, dict[str, float]]
    misplaced_anchors: dict[str, list[int]]
    doubts: list[str]
    schedule: dict[str, Any]


class _Recorder:
    """Writes one tag's files. Those of the first tag have no prefix."""

    def __init__(
        self, simulation: Simulation, plan: TagPlan, folder: Path, files: ExitStack
    ) -> None:
        self._plan, self._board = plan, simulation.boards[plan.name]
        self._vehicle = simulation.vehicles.get(plan.name)
        prefix = "" if plan is simulation.scenario.tags[0] else f"{plan.name}-"
        self.track, self.truth = folder / f"{prefix}track.csv", folder / f"{prefix}truth.csv"
        self.setpoints = folder / f"{prefix}setpoints.csv" if self._vehicle else None
        scratch = files.enter_context(replacing(folder / f"{prefix}trace.owl", "simulation"))
        self._stream = files.enter_context(scratch.open("wb"))
        self._write_fix = files.enter_context(track.write_track(self.track))
        self._write_truth = files.enter_context(track.write_truth(self.truth))
        anchor_log = track.anchor_log_path(self.track)
        self._write_anchor = files.enter_context(track.write_anchor_log(anchor_log))
        if self.setpoints:
            self._write_setpoint = files.enter_context(track.write_truth(self.setpoints))
        self.follower: Follower | None = None
        self.scorer = Scorer()
        self._roster = Roster(simulation.scenario.site.anchors)
        self.diagnosis = Diagnosis(self._roster)
        self.first_fix_s: float | None = None
        simulation.on_boot.append(self._attach)

    def _attach(self, board: Board, node: Any) -> None:
        if board is self._board:
            writer = built_device().module("device.trace").TraceWriter(self._stream, node.locator)
            self.follower = Follower(board, node, self._row, writer)

    def _row(self, t_us: int, true_s: float, fix: Any) -> None:
        t, position_m = t_us / 1e6, self._board.antenna.path(true_s)
        self._write_fix(t_us, fix)
        attitude = self._vehicle.state(true_s).attitude if self._vehicle else ()
        self._write_truth(track.Pose(t, *position_m, *attitude))
        if self.setpoints:
            self._write_setpoint(track.Pose(t, *self._plan.path(true_s)))
        self.scorer.add(
            track.TrackRow._make((t, *(q / 65536 for q in fix[:9]), fix[9])), position_m
        )
        self.diagnosis.add(*explain(self._board.node.locator, t_us & TICKS_MASK))
        if fix[9] and self.first_fix_s is None:
            self.first_fix_s = true_s
        if RowGrid.anchors_due(t_us):
            index, row = 0, int32s(8)
            while self._board.node.locator.anchor_row(index, row):
                self._write_anchor(t_us, [self._roster.named(row[0]), *row[1:]])
                index += 1


def simulate(
    scenario: Scenario,
    folder: Path,
    seed: int = 1,
    progress: Callable[[float], None] = lambda _share: None,
) -> Outcome:
    if folder.exists() and not folder.is_dir():
        raise OwlError(f"{folder}: is a file; name a folder to write into")
    simulation = Simulation(scenario, seed)
    world = simulation.world
    with ExitStack() as files:
        recorders = [_Recorder(simulation, plan, folder, files) for plan in scenario.tags]
        try:
            while world.now_s < scenario.duration_s:
                world.run_until(min(world.now_s + _STRIDE_S, scenario.duration_s))
                progress(world.now_s / scenario.duration_s)
        except ChipMisuse as error:
            raise OwlError(f"{scenario.source}: at {world.now_s:.3f} s, {error}") from error
        for recorder in recorders:
            if recorder.follower:
                recorder.follower.finish()
        first = recorders[0]
        if not first.scorer.compared:
            raise OwlError(
                f"{scenario.source}: {scenario.tags[0].name} heard nothing in "
                f"{scenario.duration_s:g} s; is it switched on, and within range of an anchor?"
            )
    write_site(folder / "site.toml", scenario.site, "simulation")
    report = folder / "report.html"
    note = f"Simulated, seed {seed}"
    write_report(
        first.track, report, first.truth, first.setpoints, scenario.site, scenario.title, note
    )
    accuracy = {
        plan.name: recorder.scorer.accuracy()
        for plan, recorder in zip(scenario.tags, recorders, strict=True)
    }
    nodes = (simulation.boards[plan.name].node for plan in scenario.anchors)
    schedules = [node.status()["schedule"] for node in nodes if node]
    schedule: dict[str, Any] = max(schedules, key=lambda each: each["needed_slot_us"], default={})
    diagnoses = {name: each.diagnosis for name, each in zip(accuracy, recorders, strict=True)}
    return Outcome(
        accuracy,
        first.first_fix_s,
        report,
        {name: each.shares() for name, each in diagnoses.items()},
        {name: each.misplaced() for name, each in diagnoses.items()},
        [f"{name}: {line}" for name, each in diagnoses.items() for line in each.doubts()],
        schedule,
    )
