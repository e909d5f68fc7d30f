import math
import struct
from array import array
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device.protocol import clock, loco, loco_frames
from host_tools.runtimes.checked import CheckedDevice
from tests.loco_air import ROOM, broadcasts, mac_header

CHECKED = CheckedDevice().module("device.protocol.loco")
HERE = (1.5, 3.0, 1.1)


def resting(t_s):
    return HERE


def feed(receiver, frame):
    return receiver.on_frame(frame.t_us % 2**30, bytearray(frame.data), array("i", frame.rx))


def errors_m(frames, path=resting, anchors=ROOM, receiver=None):
    """Each TDOA's error, with its pair."""
    receiver = receiver or CHECKED.LocoReceiver()
    result = receiver.result
    for frame in frames:
        if feed(receiver, frame) and result[loco.PARTNER] >= 0:
            a, b, at = result[loco.PARTNER], result[loco_frames.SENDER], path(frame.t_us / 1e6)
            true_m = math.dist(at, anchors[b]) - math.dist(at, anchors[a])
            yield (a, b), result[loco.DIFFERENCE_MM] / 1000 - true_m


@pytest.mark.parametrize("version", [2, 3])
def test_differences_match_the_geometry_across_the_wraps_and_lost_frames(version):
    frames = list(broadcasts(version, 2, resting, loss=0.1))
    pairs, errors = zip(*errors_m(frames), strict=True)
    assert len(errors) > 0.9 * len(frames)
    assert max(map(abs, errors)) < 0.025  # five stamps, each rounded to 4.7 mm
    assert abs(np.mean(errors)) < 0.002
    assert len(set(pairs)) == 8 * 7
    partners = Counter(a for a, _ in pairs)
    assert min(partners.values()) > 0.6 * max(partners.values())


def test_a_tag_in_a_fast_circle_keeps_its_measurements():
    def circling(t_s):  # 4 m/s and 8 m/s^2
        return 3 + 2 * math.cos(2 * t_s), 2.5 + 2 * math.sin(2 * t_s), 1.0

    frames = list(broadcasts(3, 4, circling, noise_ticks=7))
    _, errors = zip(*errors_m(frames, circling, receiver=loco.LocoReceiver()), strict=True)
    assert len(errors) > 0.9 * len(frames)
    assert np.std(errors) < 0.15


@pytest.mark.parametrize("version", [2, 3])
def test_positions_and_skews_come_from_the_air(version):
    receiver = loco.LocoReceiver()
    result, seen = receiver.result, {}
    for frame in broadcasts(version, 1, resting):
        assert feed(receiver, frame) and result[loco_frames.HAS_POSITION]
        skew_ppm = receiver.rows[result[loco.ROW] + clock.SKEW] / 2**40 * 1e6
        seen[result[loco_frames.SENDER]] = [*result[loco_frames.POSITION_MM :][:3], skew_ppm]
    for n, position_m in ROOM.items():
        assert seen[n] == pytest.approx([*(1000 * m for m in position_m), n - 3], abs=0.01)


@given(st.floats(width=32) | st.floats(-1100, 1100, width=32))
def test_a_position_is_its_float_rounded_to_a_millimetre_or_is_refused(metres):
    payload = struct.pack("<BBIBBB3f", 0x30, 0, 0, 0, 0xF0, 1, 0, metres, 0)
    frame, receiver = bytearray(mac_header(9) + payload), CHECKED.LocoReceiver()
    assert receiver.on_frame(0, frame, array("i", [len(frame), 0, 0, 0, 0]))
    assert receiver.result[loco_frames.HAS_POSITION] == (abs(metres) < 1024)
    if abs(metres) < 1024:
        assert abs(receiver.result[loco_frames.POSITION_MM + 1] - 1000 * metres) <= 0.5


def test_a_seventeenth_anchor_waits_until_another_falls_silent():
    anchors = {100 + n: (n, n % 3, n % 2) for n in range(17)}
    receiver = CHECKED.LocoReceiver()
    frames = list(broadcasts(3, 3, resting, anchors))
    (refused,) = {frame.data[13] for frame in frames[:200] if not feed(receiver, frame)}
    later = [frame for frame in frames[200:] if frame.data[13] != frames[0].data[13]]
    pairs, errors = zip(*errors_m(later, resting, anchors, receiver), strict=True)
    assert refused in {b for _, b in pairs}
    assert max(map(abs, errors)) < 0.025


@pytest.mark.parametrize("silence_s", [0.066, 0.068, 0.135, 2**40 / 63897.6e6])
def test_no_wrong_difference_follows_a_silence(silence_s):
    frames = broadcasts(2, silence_s + 0.6, resting)
    heard = [frame for frame in frames if not 0.3e6 < frame.t_us < (0.3 + silence_s) * 1e6]
    _, errors = zip(*errors_m(heard), strict=True)
    assert len(errors) > 0.8 * len(heard)
    assert max(map(abs, errors)) < 0.025


def test_silent_anchors_still_make_room_when_the_hosts_clock_has_come_round():
    receiver = CHECKED.LocoReceiver()
    anchors = {100 + n: (n, n % 3, n % 2) for n in range(16)}
    frames = list(broadcasts(3, 0.3, resting, anchors))
    assert len({frame.data[13] for frame in frames if feed(receiver, frame)}) == 16
    newcomer = next(broadcasts(3, 0.1, resting))
    assert not feed(receiver, newcomer)
    for now_us in range(2_000_000, 2**30, 2_000_000):  # a tag's empty frames in a silence
        receiver.on_frame(now_us, bytearray(127), array("i", [0] * len(newcomer.rx)))
    assert feed(receiver, newcomer)


FRAMES = {version: list(broadcasts(version, 0.5, resting)) for version in (2, 3)}
EDITS = st.lists(st.tuples(st.integers(0, 126), st.integers(0, 255)), max_size=6)


@settings(max_examples=60)
@given(
    st.sampled_from([2, 3]),
    st.lists(st.tuples(EDITS, st.integers(0, 127), st.integers(0, 2**40 - 1)), max_size=6),
    st.binary(max_size=106),
)
def test_mutated_frames_raise_nothing_and_good_ones_work_afterwards(version, mutations, noise):
    receiver, frames = CHECKED.LocoReceiver(), FRAMES[version]
    for frame in frames[:40]:
        feed(receiver, frame)
    for data in (noise, mac_header(1) + noise, mac_header(1) + b"\x30" + noise[1:]):
        feed(receiver, frames[40]._replace(data=data))
    for frame, (edits, length, stamp_ticks) in zip(frames[41:], mutations, strict=False):
        data = bytearray(frame.data.ljust(127, b"\xff"))
        for at, byte in edits:
            data[at] = byte
        feed(receiver, frame._replace(data=data[:length]))
        feed(receiver, frame._replace(data=data, stamp_ticks=stamp_ticks))
    _, errors = zip(*errors_m(frames[48:], receiver=receiver), strict=True)
    assert len(errors) > 0.6 * len(frames[48:])
    assert max(map(abs, errors[-30:])) < 0.1


def test_a_frame_cut_anywhere_in_its_stamps_is_refused():
    for frames in FRAMES.values():
        data = frames[-1].data[:-14]
        accepted = [
            length
            for length in range(len(data) + 1)
            if feed(CHECKED.LocoReceiver(), frames[-1]._replace(data=data[:length]))
        ]
        assert accepted == [len(data)]
