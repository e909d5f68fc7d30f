"""Checks a board with code served from the host, so its flash is neither needed nor changed."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from device.protocol import loco
from device.roles.parts import SENSORS, chosen
from device.start.config import FILE_NAME as CONFIG
from host_tools.board import tapes
from host_tools.board.checks import FAIL, OK, WARN, Check
from host_tools.board.configure import checked, merged, wiring_of
from host_tools.board.connection import BoardError, Connection, Firmware, connect
from host_tools.board.loop_figures import LoopFigures, loop_figures, loop_program
from host_tools.board.payload import needs_compact_build, unused_modules
from host_tools.board.remote import FOLDER, Remote
from host_tools.board.timing import Timing, judge_timing
from host_tools.errors import OwlError
from host_tools.runtimes.build import build

_LABELS = {
    tapes.TAG: "tag",
    tapes.INERTIAL_TAG: "tag, 1 kHz IMU",
    tapes.EQUIPPED_TAG: "tag, as set up",
    tapes.ANCHOR: "anchor",
    tapes.REFERENCE: "reference",
}
_LOOPS = "device.selftest.loops"
_WIRING_STEPS = ["device.selftest.ladder", "device.selftest.sensors"]


def selftest(
    port: str,
    report: Callable[[Check], None],
    wiring: dict[str, Any] | None = None,
    radio: bool = True,
    loops: bool = True,
    on_progress: Callable[[str, int], None] = lambda _step, _sent_bytes: None,
) -> dict[str, LoopFigures]:
    """Report each check as it is made. `wiring` overrides keys of the board's configuration.

    Without `loops`, only those are run that the verdict on the board's own role needs.
    """
    with connect(port) as board:
        try:
            firmware = board.firmware()
            installed = _installed_config(board)
            config = _wired_config(port, installed, wiring or {}) if radio else None
        except OwlError:
            board.restart()
            raise
        report(Check("firmware", OK, str(firmware)))
        on_progress("compiling", 0)
        test = _SelfTest(board, firmware, installed, report, on_progress)
        if loops:
            test.run_loops(test.all_loops)
        if config:
            test.try_wiring(config)
        if not loops and "spi" in test.timing.bus_us:
            test.time_own_role()
        if test.timing.notes:
            for check in judge_timing(test.timing, installed):
                report(check)
        board.restart()
    return test.timing.figures


def _installed_config(board: Connection) -> dict[str, Any]:
    try:
        return checked(board.stored_config())
    except OwlError:
        return {}


def _wired_config(port: str, installed: dict[str, Any], wiring: dict[str, Any]) -> dict[str, Any]:
    """A tag with the board's radio settings and sensors."""
    if not (installed or wiring):
        raise OwlError(
            f"{port}: no valid {CONFIG} says where the radio is; give --board, or --no-radio"
        )
    radio = dict(loco.RADIO) if installed.get("locator", {}).get("protocol") == "loco" else {}
    radio |= installed.get("radio", {})
    radio.pop("amplifier_db", None)  # it goes with the wiring
    keys = ["network", *(sensor.key for sensor in SENSORS)]
    kept = {key: installed[key] for key in keys if key in installed} | {"radio": radio}
    if "board" not in wiring:
        wiring = merged(wiring_of(installed), wiring)
    return checked(merged({"role": "tag"} | kept, wiring))


def _files_in(folder: Path, pattern: str) -> dict[str, bytes]:
    return {f.relative_to(folder).as_posix(): f.read_bytes() for f in sorted(folder.rglob(pattern))}


class _SelfTest:
    def __init__(
        self,
        board: Connection,
        firmware: Firmware,
        installed: dict[str, Any],
        report: Callable[[Check], None],
        on_progress: Callable[[str, int], None],
    ) -> None:
        self.timing = Timing()
        self._installed, self._report, self._on_progress = installed, report, on_progress
        self._timed = "virtual board" not in firmware.machine  # its clock does not count computing
        # A tag's own sensors take the place of the fastest IMU.
        self._own_tag = tapes.EQUIPPED_TAG if tapes.has_wired_parts(installed) else tapes.TAG
        has_imu = installed.get("imu") is not None
        tags = {tapes.TAG, self._own_tag} | (set() if has_imu else {tapes.INERTIAL_TAG})
        self.all_loops = [name for name in _LABELS if name in tags | set(tapes.ANCHORS)]
        self._board, self._firmware = board, firmware

    def _remote_for(
        self, entries: list[str], config: dict[str, Any], without: Iterable[str] = ()
    ) -> Remote:
        """Each program gets a build of its own, which holds no kernel that only others call."""
        drivers = [part.driver.rpartition(".")[0] for part in chosen(config)]
        architecture = self._firmware.architecture
        compact = needs_compact_build(config, architecture, self._firmware.has_small_heap)
        folder = build(architecture, [*entries, *drivers], without=without, compact=compact)
        return Remote(self._board, _files_in(folder, "*.mpy"))

    def _record(self, names: list[str]) -> dict[str, bytes]:
        self._on_progress("simulating", 0)
        folder = tapes.record_tapes(names, config=self._installed)
        for name in names:
            self.timing.notes[name] = json.loads((folder / f"{name}.json").read_text())
        return _files_in(folder, "*.tape")

    def time_own_role(self) -> None:
        """A board with no role yet is judged as an anchor, which is the harder part."""
        names = [self._own_tag] if self._installed.get("role") == "tag" else list(tapes.ANCHORS)
        if self._timed:
            self.run_loops(names)
        else:
            self._record(names)

    def run_loops(self, names: list[str]) -> None:
        recorded = self._record(names)
        figures = {}
        for name in names:
            if found := self._run_loop(name, recorded[f"{name}.tape"]):
                figures[name] = found
            else:
                del self.timing.notes[name]
        self.timing.figures, self.timing.is_timed = figures, self._timed
        for check in _summary(figures, self._timed):
            self._report(check)

    def _run_loop(self, name: str, tape: bytes) -> LoopFigures | None:
        notes, label = self.timing.notes[name], _LABELS[name]
        printed: list[str] = []
        remote = self._remote_for([_LOOPS], notes["config"], _unused_by(notes["config"]))
        try:
            remote.start_afresh({"tape": tape})
            program = loop_program(f"{FOLDER}/tape", notes, timed=self._timed)
            remote.run(program, printed.append, partial(self._on_progress, label))
        except BoardError as error:
            verdict, words = FAIL, f"{error.cause}: the firmware computes otherwise than the host"
            if error.cause.startswith("MemoryError"):
                verdict = FAIL if name in tapes.ANCHORS else WARN  # deployed, it has more room
                words = "does not fit in this board's heap beside the self-test"
            self._report(Check(label, verdict, words))
            return None
        figures = loop_figures("\n".join(line for line in printed if _parsed(line)), notes)
        heap = f"heap {figures.heap_bytes / 1024:.1f} of {figures.heap_size_bytes / 1024:.0f} KB"
        times = _times(name, figures) if self._timed else "runs"
        self._report(Check(label, OK, f"{times}; {heap}"))
        return figures

    def try_wiring(self, config: dict[str, Any]) -> None:
        """The radio's steps, and then the sensors'."""

        def take(line: str) -> None:
            if isinstance(said := _parsed(line), list):
                self._report(Check(*said))
            elif said:
                self.timing.bus_us |= said

        remote = self._remote_for(_WIRING_STEPS, config)
        remote.start_afresh()
        steps = {"ladder": "radio"} | ({"sensors": "sensors"} if chosen(config) else {})
        for module, label in steps.items():
            program = f"from device.selftest.{module} import run\nrun({config!r})"
            try:
                remote.run(program, take, partial(self._on_progress, label))
            except BoardError as error:
                self._report(Check("pins", FAIL, f"{error.cause}: is this the board's preset?"))


def _unused_by(config: dict[str, Any]) -> list[str]:
    other_parts = [f"device.{name}" for name in ("link", "trace", "tether", "start.wiring")]
    unused = set(unused_modules(config)) - {"device.sensors"}  # the table of parts needs its layout
    return [*unused, *other_parts]


def _parsed(line: str) -> Any:
    """None for what is not the self-test's: a timer of the user's may print, or an ESP32's log."""
    with suppress(ValueError):
        if isinstance(said := json.loads(line), list | dict):
            return said
    return None


def _times(name: str, figures: LoopFigures) -> str:
    per_frame = f"{figures.mean_us:.1f} us per frame mean"
    if name == tapes.TAG:
        return f"{per_frame}, {figures.worst_us} worst ({figures.worst_starting_us} while starting)"
    if name in tapes.ANCHORS:
        since = "receiving" if name == tapes.ANCHOR else "receiving or sending"
        return f"{per_frame}, {figures.worst_to_arm_us} worst from {since} to arming"
    return f"{figures.busy_us_per_s:.0f} us per second, {figures.worst_us} worst"


def _summary(figures: dict[str, LoopFigures], timed: bool) -> Iterable[Check]:
    if not figures:
        return
    wrong = [f"{name}: {path}" for name, each in figures.items() for path in each.differences]
    if wrong:
        yield Check("results", FAIL, f"differ from the host's in {wrong[0]}: try other firmware")
    else:
        yield Check("results", OK, "equal to the host's, bit for bit")
    per_frame = {name: each.allocated_bytes / each.frames for name, each in figures.items()}
    worst = max(per_frame, key=per_frame.__getitem__)
    if per_frame[worst]:
        words = f"{per_frame[worst]:.3g} bytes per frame in the {_LABELS[worst]}"
        yield Check("allocation", FAIL, words + ": collections will cost slots")
    else:
        yield Check("allocation", OK, "0 bytes per frame")
    if timed:
        feeder_us = next(iter(figures.values())).feeder_us
        words = f"{feeder_us:.1f} us per frame of the times above, for SPI's calls"
        yield Check("feeder", OK, words)
