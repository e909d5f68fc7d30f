"""Checks a board from a mounted folder, so that its flash is neither needed nor changed."""

import json
import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from device.protocol import loco
from device.start.config import FILE_NAME as CONFIG
from host_tools.board import tapes
from host_tools.board.configure import checked
from host_tools.board.connection import BoardError, Connection, connect
from host_tools.errors import OwlError
from host_tools.runtimes.build import build

OK, WARN, FAIL = "ok", "warn", "FAIL"
_LABELS = {tapes.TAG: "tag", tapes.INERTIAL_TAG: "tag, 1 kHz IMU", tapes.ANCHOR: "anchor"}
_DEFAULT_SLOT_US = 1000
# Not in the loops' times: the calls of the port's SPI, and for an anchor the frame on the air.
RECEIVING_TRANSFERS = 7
ARMING_TRANSFERS = 6
_LEAST_TRANSFER_US = 12  # assumed without a radio; 8 of them are ten bytes at 10.5 MHz
_AIR_US = 250
_SLOT_STEP_US = 250
# boot.py may have imported the installed Owl, which need not be this one. Its watchdog must
# stay referenced, or the timer that feeds it would be collected.
_FORGET_INSTALLED = """import sys
guard = [module for name, module in sys.modules.items() if name.endswith('.watchdog')]
for name in [name for name in sys.modules if name.split('.')[0] == 'device']:
 del sys.modules[name]
"""


class Check(NamedTuple):
    name: str
    verdict: str
    words: str


@dataclass(frozen=True)
class LoopFigures:
    """Times are of the polls after the node has settled, unless named otherwise."""

    differences: list[str]  # the node's attributes that differ from the host's
    mean_us: float  # all its work, for each frame
    worst_us: int
    worst_starting_us: int
    worst_to_arm_us: int
    busy_us_per_s: float
    feeder_us: float  # the part of `mean_us` in the only stand-ins that are not built in
    allocated_bytes: int
    heap_bytes: int
    heap_size_bytes: int
    frames: int


def loop_program(
    tape: str, notes: dict[str, Any], lock_heap: bool = False, timed: bool = True
) -> str:
    arguments = tape, notes["config"], lock_heap, timed
    return f"from device.selftest.loops import run\nrun{arguments!r}"


def loop_figures(printed: str, notes: dict[str, Any]) -> LoopFigures:
    """Compare what `loop_program` printed with the notes of its tape."""
    *state, result = map(json.loads, printed.splitlines())
    expected = notes["checksums"] | {"the results of poll()": notes["waits"]}
    found = dict(state) | {"the results of poll()": result.pop("waits")}
    total_us, frames = result.pop("total_us"), max(1, result["frames"])
    return LoopFigures(
        differences=sorted(
            name for name in expected | found if expected.get(name) != found.get(name)
        ),
        mean_us=total_us / frames,
        busy_us_per_s=total_us / notes["settled_s"],
        feeder_us=result.pop("exchange_us") * notes["exchanges"] / frames,
        **result,
    )


def selftest(
    port: str,
    report: Callable[[Check], None],
    wiring: dict[str, Any] | None = None,
    radio: bool = True,
    loops: bool = True,
) -> dict[str, LoopFigures]:
    """Report each check as it is made. `wiring` overrides keys of the board's configuration."""
    figures: dict[str, LoopFigures] = {}
    with connect(port) as board, TemporaryDirectory(prefix="owl-selftest-") as scratch:
        try:
            firmware = board.firmware()
            installed = _installed_config(board)
            config = _radio_config(port, installed, wiring or {}) if radio else None
        except OwlError:
            board.restart()
            raise
        report(Check("firmware", OK, str(firmware)))
        entries = ["device.selftest.loops", "device.selftest.ladder"]
        shutil.copytree(build(firmware.architecture, entries), scratch, dirs_exist_ok=True)
        timed = "virtual board" not in firmware.machine  # its clock does not count computing
        if loops:
            shutil.copytree(tapes.record_tapes(), scratch, dirs_exist_ok=True)
            for name in _LABELS:
                if found := _run_loop(board, Path(scratch), name, timed, report):
                    figures[name] = found
            for check in _summary(figures, timed):
                report(check)
        transfer_us = _climb_ladder(board, Path(scratch), config, report) if config else None
        if figures and timed:
            slot_us = installed.get("schedule", {}).get("slot_us", _DEFAULT_SLOT_US)
            report(judge_slot(figures, slot_us, transfer_us))
        board.restart()
    return figures


def _installed_config(board: Connection) -> dict[str, Any]:
    try:
        return checked(json.loads(board.run(f"print(open({CONFIG!r}).read())")))
    except (OwlError, ValueError):
        return {}


def _radio_config(port: str, installed: dict[str, Any], wiring: dict[str, Any]) -> dict[str, Any]:
    if not (installed or wiring):
        raise OwlError(
            f"{port}: no valid {CONFIG} says where the radio is; give --board, or --no-radio"
        )
    kept = {key: installed[key] for key in ("network", "radio") if key in installed}
    if installed.get("locator", {}).get("protocol") == "loco":
        kept["radio"] = dict(loco.RADIO) | kept["radio"]
    pins = {} if "board" in wiring else installed.get("pins", {})
    return checked({"role": "tag"} | kept | wiring | {"pins": pins | wiring.get("pins", {})})


@contextmanager
def _mounted(board: Connection, folder: Path) -> Iterator[None]:
    """Each part starts from a soft reset, with the whole heap."""
    board.enter(soft_reset=True)
    board.run(_FORGET_INSTALLED)
    board.transport.mount_local(str(folder))
    try:
        yield
    except KeyboardInterrupt:
        board.enter(soft_reset=False)
        raise
    finally:
        # Not `umount_local`, which needs heap that a failed part may not have left.
        board.transport.mounted = False
        board.transport.serial = board.transport.serial.orig_serial


def _run_loop(
    board: Connection, folder: Path, name: str, timed: bool, report: Callable[[Check], None]
) -> LoopFigures | None:
    notes = json.loads((folder / f"{name}.json").read_text())
    try:
        with _mounted(board, folder):
            printed = board.run(loop_program(f"{name}.tape", notes, timed=timed))
            figures = loop_figures(printed, notes)
    except BoardError as error:
        verdict, words = FAIL, f"{error.cause}: the firmware computes otherwise than the host"
        if error.cause.startswith("MemoryError"):
            verdict = WARN if name == tapes.INERTIAL_TAG else FAIL
            words = "does not fit in this board's heap beside the self-test"
        report(Check(_LABELS[name], verdict, words))
        return None
    times = {
        tapes.TAG: f"{figures.mean_us:.1f} us per frame mean, {figures.worst_us} worst "
        f"({figures.worst_starting_us} while starting)",
        tapes.INERTIAL_TAG: f"{figures.busy_us_per_s:.0f} us per second, {figures.worst_us} worst",
        tapes.ANCHOR: f"{figures.mean_us:.1f} us per frame mean, {figures.worst_to_arm_us} worst "
        "from receiving to arming",
    }
    heap = f"heap {figures.heap_bytes / 1024:.1f} of {figures.heap_size_bytes / 1024:.0f} KB"
    report(Check(_LABELS[name], OK, f"{times[name] if timed else 'runs'}; {heap}"))
    return figures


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
    if not timed:
        yield Check("slot", OK, "no times: the virtual board's clock does not count computing")
        return
    feeder_us = next(iter(figures.values())).feeder_us
    yield Check("feeder", OK, f"{feeder_us:.1f} us per frame of the times above, for SPI's calls")


def judge_slot(figures: dict[str, LoopFigures], slot_us: int, transfer_us: float | None) -> Check:
    """`transfer_us` is the time of one SPI transfer, if the radio's steps have measured it."""
    each_us = transfer_us or _LEAST_TRANSFER_US
    needs = {}
    if tag := figures.get(tapes.TAG):
        needs["a tag"] = tag.worst_us + round(RECEIVING_TRANSFERS * each_us)
    if anchor := figures.get(tapes.ANCHOR):
        bus_us = round(ARMING_TRANSFERS * each_us)  # the frame before is read afterwards
        needs["an anchor"] = anchor.worst_to_arm_us + bus_us + _AIR_US
    verb = "needs" if transfer_us else "needs at least"
    words = ", ".join(f"{role} {verb} {need_us} us" for role, need_us in needs.items())
    words += f" of {slot_us}"
    most_us = max(needs.values(), default=0)
    if most_us <= slot_us:
        return Check("slot", OK, words)
    advised_us = _SLOT_STEP_US * math.ceil(most_us / _SLOT_STEP_US)
    return Check("slot", WARN, f"{words}: set slot_us = {advised_us} in the site's [schedule]")


def _climb_ladder(
    board: Connection, folder: Path, config: dict[str, Any], report: Callable[[Check], None]
) -> float | None:
    """Gives the microseconds of one SPI transfer, if it gets that far."""
    program = f"from device.selftest.ladder import run\nrun({config!r})"
    transfer_us = None

    def take(line: str) -> None:
        nonlocal transfer_us
        if isinstance(said := json.loads(line), list):
            report(Check(*said))
        else:
            transfer_us = said

    try:
        with _mounted(board, folder):
            board.run(program, take)
    except BoardError as error:
        report(Check("pins", FAIL, f"{error.cause}: is this the board's preset?"))
    return transfer_us
