"""Bad settings and bad frames, with the anchor's kernels under the 32-bit checker."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device.dw1000 import DW1000
from device.protocol import frames
from device.roles.anchor import Anchor
from host_tools.sim import faults
from host_tools.sim.world import World
from tests.device.protocol import frame_strategies
from tests.device.roles.anchor_network import PAPER_ROOM, Network
from tests.runtimes import device_on


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"id": 32}, "id must be a whole number, 0 to 31"),
        ({"position_mm": [0, 0, 1.5]}, "position_mm"),
        ({"schedule": {"slot_us": 100}}, "schedule.slot_us"),
        ({"schedule": {"round_slots": 2}}, "schedule.round_slots"),
        ({"schedule": {"sync": "ntp"}}, "schedule.sync"),
        ({"keep_slot": "yes"}, "keep_slot"),
        (
            {"radio": {"preamble_symbols": 1024}, "keep_slot": True},
            r"slot_us must be at least 13\d\d, since a frame",
        ),
    ],
)
def test_bad_settings_are_refused_by_name(config, cause):
    board = World().add_board("anchor", (0, 0, 0))
    with pytest.raises(ValueError, match=cause):
        Anchor(DW1000(*board.wires), board.time, {"id": 0} | config)


def test_noise_on_the_air_is_counted_and_changes_nothing():
    network = Network(PAPER_ROOM[:2])
    network.run_until_united(1)
    since_s = network.world.now_s
    network.world.every(0.0017, lambda: faults.foreign_frame(network.world, (0, 0, 1)), since_s)
    network.run(0.5)
    status = json.loads(json.dumps(network.status(1)))
    assert status["counters"]["unknown_frames"] > 100
    assert list(status["anchors"]) == ["0"] and status["sync"]["state"] == "following"
    assert network.largest_step_m(since_s) < 0.2


@st.composite
def plausible_frames(draw):
    """Legal frames of the anchor's own network, among few ids, so that they reach every branch."""
    fields = draw(frame_strategies.fields())
    fields[frames.NETWORK] = 1
    for index in (frames.ANCHOR, frames.REFERENCE, frames.ECHO_ANCHOR):
        fields[index] %= 4
    if draw(st.booleans()):
        fields[frames.TOKEN] = -1
    return fields


@settings(max_examples=20)
@given(
    st.lists(
        plausible_frames() | frame_strategies.mutated() | st.binary(max_size=125), max_size=12
    ),
    st.sampled_from(["kalman", "pulse-pair"]),
)
def test_no_frame_overflows_an_anchor_or_makes_it_send_nonsense(intruders, sync):
    network = Network(PAPER_ROOM[:2], device=device_on("checked"))
    network.config["schedule"] = {"sync": sync}
    network.add(2, PAPER_ROOM[2])
    sent = []
    network.world.listen(lambda frame: frame.crystal and sent.append(frame))
    network.run(0.2)
    for intruder in intruders:
        if not isinstance(intruder, bytes):
            if intruder[frames.TOKEN] < 0:  # pass for an anchor that is known
                tokens = {frame.anchor: frame.token for frame in network.frames}
                intruder[frames.TOKEN] = tokens.get(intruder[frames.ANCHOR], 0)
            intruder = frame_strategies.encoded(intruder)
        faults.foreign_frame(network.world, (0, 0, 1), intruder)
        network.run(0.0037)
    network.run(0.05)
    assert len(network.frames) == len(sent) > 0  # all decode
    assert all(network.status(anchor)["radio"] == "up" for anchor in range(3))


def faulty_run(runtime, sync):
    network = Network(
        PAPER_ROOM[:3], device=device_on(runtime), config={"schedule": {"sync": sync}}
    )
    network.run(0.35)
    faults.outliers(network.world, 50, 0.05)
    faults.power_off(network.world, ["0"], 0.05)
    network.run(0.25)
    assert network.status(1)["sync"]["reference"] in (1, 2)
    return [(frame.name, list(frame.fields)) for frame in network.frames]


@pytest.mark.parametrize(
    ("runtime", "sync"),
    [
        ("checked", "kalman"),
        ("checked", "pulse-pair"),
        ("cortex-m4", "kalman"),
        ("cortex-m4-unbuilt", "pulse-pair"),
    ],
)
def test_a_takeover_gives_the_same_frames_on_every_runtime(runtime, sync):
    assert faulty_run(runtime, sync) == faulty_run("built", sync)
