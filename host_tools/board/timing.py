"""The self-test's verdict on whether a board keeps time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from device.protocol import frames
from device.start.radios import radio_driver
from host_tools.board import tapes
from host_tools.board.checks import OK, WARN, Check
from host_tools.board.loop_figures import LoopFigures
from host_tools.sim.processor import Processor
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.simulation import Simulation

_ROLES = {tapes.ANCHOR: "an anchor", tapes.REFERENCE: "the reference"}
# An anchor's frame takes 417 us on an emulated Pico, whose profile has 58 instructions a us.
_INSTRUCTIONS_PER_FRAME = 24_000
_WIRE_US = 8  # of the transfer that is timed: ten bytes at 10.5 MHz
_LEAST_TRANSFER_US = 12  # assumed without a radio
_LEAST_READING_US = {"imu": 383, "barometer": 203}  # their bytes on I2C at 400 kHz
_FLAG_US = 40  # from a frame's end to its interrupt
_ADAPTING_S, _COUNTING_S = 2.5, 0.5
_LEAST_RATE_HZ = 10
_FULL_LOAD = 0.9  # above this, frames and readings too often fall due together


@dataclass
class Timing:
    """`notes` and `figures` are by loop; `bus_us` is for one transfer of "spi", or one reading."""

    notes: dict[str, dict[str, Any]] = field(default_factory=dict)
    figures: dict[str, LoopFigures] = field(default_factory=dict)
    bus_us: dict[str, float] = field(default_factory=dict)
    is_timed: bool = False  # whether the figures' times count computing

    @property
    def transfer_us(self) -> float:
        return self.bus_us.get("spi", _LEAST_TRANSFER_US)

    def to_arm_us(self, name: str) -> int:
        """From the end of one frame to having armed a send for the very next slot."""
        computing_us = self.figures[name].worst_to_arm_us if self.is_timed else 0
        return round(computing_us + self.notes[name]["transfers_to_arm"] * self.transfer_us)

    def processor(self) -> Processor:
        """A simulated one that is as slow as this board."""
        processor = Processor()
        if self.is_timed and (anchor := self.figures.get(tapes.ANCHOR)):
            processor = Processor(1e6 * _INSTRUCTIONS_PER_FRAME / anchor.mean_us)
        pins_us = 2e6 * processor.call / processor.instructions_per_s
        return replace(processor, spi_transfer_us=max(0, self.transfer_us - _WIRE_US - pins_us))

    def load(self, name: str) -> float:
        """The share of its time that a tag spends in `poll`, with its buses."""
        notes = self.notes[name]
        readings_us = sum(
            count * self.bus_us.get(key, _LEAST_READING_US.get(key, 0))
            for key, count in notes["readings"].items()
        )
        buses_us_per_s = (notes["transfers"] * self.transfer_us + readings_us) / notes["settled_s"]
        return (buses_us_per_s + (self.figures[name].busy_us_per_s if self.is_timed else 0)) / 1e6


def judge_timing(timing: Timing, installed: dict[str, Any]) -> Iterator[Check]:
    least = "" if timing.is_timed and "spi" in timing.bus_us else "at least "
    aside = "" if timing.is_timed else " (the virtual board's clock does not count computing)"
    for check in (_judge_tag(timing, installed, least), _judge_anchor(timing, installed, least)):
        if check:
            yield check._replace(words=check.words + aside)


def _judge_tag(timing: Timing, installed: dict[str, Any], least: str) -> Check | None:
    name = tapes.EQUIPPED_TAG if tapes.EQUIPPED_TAG in timing.notes else tapes.TAG
    if name not in timing.notes:
        return None
    load = timing.load(name)
    who = "a tag" if name == tapes.TAG else "this tag"
    words = f"{who} is busy {least}{load:.0%} of the time at 900 frames a second"
    if load <= _FULL_LOAD:
        return Check("tag's load", OK, words)
    words += ", so it will skip some frames"
    if name == tapes.EQUIPPED_TAG and installed.get("imu") is not None:
        words += "; a lower imu.rate_hz would help"
    return Check("tag's load", WARN, words)


def _judge_anchor(timing: Timing, installed: dict[str, Any], least: str) -> Check | None:
    settings = radio_driver(installed).Settings(**_air_settings(installed))
    air_us = settings.air_time_us(frames.LENGTH) + _FLAG_US
    needs = {name: timing.to_arm_us(name) + air_us for name in _ROLES if name in timing.notes}
    if not needs:
        return None
    slot_us = installed.get("schedule", {}).get("slot_us", frames.DEFAULT_SLOT_US)
    words = ", ".join(
        f"{_ROLES[name]} needs {least}{need_us} us" for name, need_us in needs.items()
    )
    words += f" of {slot_us}"
    if max(needs.values()) <= slot_us:
        return Check("slot", OK, words)
    verdict, outlook = _outlook(timing.processor(), installed)
    return Check("slot", verdict, f"{words}; {outlook}")


def _air_settings(installed: dict[str, Any]) -> dict[str, Any]:
    radio = installed.get("radio", {})
    return {key: radio[key] for key in radio.keys() & {"rate_kbps", "preamble_symbols", "sfd"}}


def _simulate(processor: Processor, config: dict[str, Any]) -> tuple[list[dict[str, Any]], float]:
    """The schedules that four such anchors end up with, and the lowest of their rates in Hz."""
    room = load_scenario("paper-room")
    simulation = Simulation(replace(room, anchors=room.anchors[:4], tags=(), processor=processor))
    for each in simulation.configs.values():
        each |= config

    def statuses(after_s: float) -> list[dict[str, Any]]:
        simulation.world.run(after_s)
        return [board.node.status() for board in simulation.boards.values()]

    before, after = statuses(_ADAPTING_S), statuses(_COUNTING_S)
    sent = min(
        b["counters"]["sent"] - a["counters"]["sent"] for a, b in zip(before, after, strict=True)
    )
    return [status["schedule"] for status in after], sent / _COUNTING_S


def _outlook(processor: Processor, installed: dict[str, Any]) -> tuple[str, str]:
    """What a network of such boards does by itself."""
    radio = {"radio": _air_settings(installed)}
    own = {key: installed[key] for key in installed.keys() & {"schedule", "keep_slot"}}
    schedules, rate_hz = _simulate(processor, radio | own)
    is_too_short = any(each["too_short"] for each in schedules)
    if is_too_short:  # anchors that struggle underrate their need, so see what free ones choose
        schedules, rate_hz = _simulate(processor, radio)
    slot_us = max(each["slot_us"] for each in schedules)
    rate = f"each anchor sends at least {rate_hz:.0f} times a second"
    if rate_hz < _LEAST_RATE_HZ:
        return WARN, f"this board is too slow for an anchor: {rate}"
    if is_too_short:
        return WARN, (
            "the slot that is set is too short: remove slot_us from the site's [schedule], "
            f"or set slot_us = {slot_us}"
        )
    if any(each["lengthened"] for each in schedules):
        return OK, f"by itself a network of such boards lengthens it to about {slot_us}, and {rate}"
    return OK, f"by itself it arms earlier where it must, and {rate}"
