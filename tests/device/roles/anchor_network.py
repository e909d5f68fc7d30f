"""Real anchors on simulated boards, and ways to judge them against the simulator's truth."""

import math
from typing import NamedTuple

import numpy as np

from device.protocol import clock, frames
from device.viper import int32s
from host_tools.sim.board import ANCHOR_PROCESSOR
from host_tools.sim.chip import Unit
from host_tools.sim.simulation import built_device
from host_tools.sim.world import World

TICKS_PER_S = 128 * 499.2e6
METRES_PER_TICK = 299_792_458 / TICKS_PER_S
PAPER_ROOM = [
    (-4.3, -4.7, 0.3), (4.0, 1.7, 5.0), (-4.7, 1.2, 0.3), (4.0, -4.2, 5.0),
    (3.8, -4.7, 0.3), (3.8, 1.3, 0.3), (-5.8, -2.2, 6.1), (-5.8, 1.5, 6.1),
]  # fmt: skip
# With CORRIDOR_RANGE_M, each pair hears only the next: anchors 6 and 7 are three hops out.
CORRIDOR = [(10.0 * (index // 2), 3.0 * (index % 2), 2.0) for index in range(8)]
CORRIDOR_RANGE_M = 12.0


def signed_ticks(ticks):
    return (ticks + (1 << 39)) % (1 << 40) - (1 << 39)


class Frame(NamedTuple):
    t: float  # the true time of sending
    name: str
    fields: list

    def __getattr__(self, field):
        return self.fields[getattr(frames, field.upper())]

    @property
    def echoes(self):
        """Pairs of an anchor and the apparent flight from it, in ticks."""
        anchors = self.fields[frames.ECHO_ANCHOR : frames.ECHO_ANCHOR + 2]
        pairs = zip(anchors, self.fields[frames.ECHO_TICKS :], strict=True)
        return [pair for pair in pairs if pair[0] != frames.NO_ECHO]

    @property
    def stamp(self):
        return self.time_hi << 20 | self.time_lo


class Network:
    """Anchor i is the board "i". `frames` gathers all that is sent."""

    def __init__(self, positions=(), seed=1, device=None, config=None, **air):
        self.world = World(seed, **air)
        self.device = device or built_device()
        self.config = config or {}
        self.frames = []
        self._decode = built_device().module("device.protocol.frames").decode
        self.world.listen(self._note)
        self.run = self.world.run
        for anchor, position in enumerate(positions):
            self.add(anchor, position)

    def add(self, anchor, position, boot_s=0.0, name=None, unit=None, processor=None, **config):
        board = self.world.add_board(
            name or str(anchor), position, unit or Unit(), processor or ANCHOR_PROCESSOR
        )
        position_mm = [round(1000 * value) for value in position]
        config = {"id": anchor, "position_mm": position_mm, **self.config, **config}
        driver = self.device.module("device.dw1000").DW1000
        role = self.device.module("device.roles.anchor").Anchor
        board.start(lambda board: role(driver(*board.wires), board.time, config), boot_s)

    def _note(self, sent):
        fields = int32s(frames.FIELD_COUNT)
        if sent.crystal and self._decode(sent.payload, len(sent.payload), fields):
            self.frames.append(Frame(sent.marker_s, sent.antenna.name, fields))

    def status(self, name):
        return self.world.boards[str(name)].node.status()

    def syncs(self):
        """Of the anchors that are on."""
        boards = self.world.boards.values()
        return {b.name: b.node.status()["sync"] for b in boards if hasattr(b.node, "status")}

    def united(self):
        """All are in sync with one reference."""
        syncs = self.syncs().values()
        return all(s["in_sync"] for s in syncs) and len({s["reference"] for s in syncs}) == 1

    def run_until_united(self, limit_s):
        end_s = self.world.now_s + limit_s
        self.run(0.03)
        while not self.united():
            assert self.world.now_s < end_s, self.syncs()
            self.run(0.02)

    def in_sync(self, since_s=0.0, names=None):
        chosen = (frame for frame in self.frames if frame.t >= since_s and frame.in_sync)
        return [frame for frame in chosen if names is None or frame.name in names]

    def longest_pause_s(self, name, since_s):
        times = [frame.t for frame in self.in_sync(since_s, [str(name)])]
        return np.diff([since_s, *times, self.world.now_s]).max()

    def largest_step_m(self, since_s=0.0, names=None):
        """How far any two successive in-sync frames disagree about the network's time."""
        chosen = self.in_sync(since_s, names)
        t = np.array([frame.t for frame in chosen])
        steps = signed_ticks(np.diff([frame.stamp for frame in chosen])) - np.diff(t) * TICKS_PER_S
        offsets = np.concatenate([[0], steps.cumsum()])
        smooth = np.polynomial.Polynomial.fit(t, offsets, 3)(t)  # the crystal's own skew
        return np.abs(np.diff(offsets - smooth)).max() * METRES_PER_TICK


class Listener:
    """A resting receiver that forms the TDOAs of equation 16, with the device's clock tracker."""

    def __init__(self, network, position, name="listener", network_id=1):
        self._network, self._position, self._network_id = network, position, network_id
        self._heard = []
        network.world.add_board(name, position).start(self._boot)

    def _boot(self, board):
        driver = self._network.device.module("device.dw1000")
        self._radio = driver.DW1000(*board.wires)
        self._radio.begin(driver.RadioSettings(**self._network.config.get("radio", {})))
        self._radio.listen()
        return self

    def poll(self):
        radio, fields = self._radio, int32s(frames.FIELD_COUNT)
        if radio.poll() == 1 and frames.decode(radio.frame, radio.rx[0], fields):
            frame = Frame(self._network.world.now_s, str(fields[frames.ANCHOR]), fields)
            if frame.in_sync and frame.network == self._network_id:
                self._heard.append((frame, radio.rx[1], radio.rx[2]))
        return 1_000_000

    def tdoa_errors_m(self, pairs):
        """For each pair (i, j): measured minus true, between i's frame and j's in one round."""
        tracker, latest, errors = int32s(clock.WORDS), {}, {pair: [] for pair in pairs}
        tracked = min(min(pair) for pair in pairs)
        for frame, hi, lo in self._heard:
            if frame.anchor == tracked:
                clock.update(tracker, 0, hi, lo, frame.time_hi, frame.time_lo)
            position_m = np.array(frame.fields[frames.POSITION_MM : frames.POSITION_MM + 3]) / 1000
            arrival, range_m = hi << 20 | lo, math.dist(position_m, self._position)
            latest[frame.anchor] = frame, arrival, range_m
            for i, j in pairs:
                if j == frame.anchor and i in latest and clock.locked(tracker, 0):
                    first, first_arrival, first_range_m = latest[i]
                    if frame.t - first.t < 0.009:
                        rate = 1 + tracker[clock.SKEW] / 2**40
                        ticks = rate * signed_ticks(arrival - first_arrival)
                        ticks -= signed_ticks(frame.stamp - first.stamp)
                        errors[i, j].append(ticks * METRES_PER_TICK - (range_m - first_range_m))
        return errors
