import io
import re
import warnings
from array import array
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from device.roles.parts import SENSORS
from device.trace import TraceWriter
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Barometer, Fix, Frame, Imu, Loss, Snapshot, Tdoa
from host_tools.recordings.formats import open_recording
from host_tools.runtimes import unix
from host_tools.runtimes.checked import CheckedDevice
from tests.runtimes import needs_micropython

MASK = 2**30 - 1
IMU, BAROMETER = SENSORS[:2]
INT32 = st.integers(-(2**31), 2**31 - 1)


class Counting:
    """Stands where a locator does; its state is the number of inputs that it got."""

    settings = {"network": 7}

    def __init__(self):
        self.words = array("i", [0] + [-(2**31), 2**31 - 1] * 40)
        self.bytes = bytearray(range(70))

    def buffers(self):
        return self.words, self.bytes


class Link(io.BytesIO):
    """Takes at most `room` bytes a call."""

    room = 1000

    def write(self, data):
        return super().write(data[: self.room]) or None


def send(writer, t_us, anchor=0, size=50):
    data = bytearray([anchor] * size)
    return writer.frame(t_us & MASK, data, array("i", [size, 1, 2, -20000, -21000]))


def read(data, folder):
    path = folder / "recording"
    path.write_bytes(data)
    recording = open_recording(path)
    return recording, list(recording.events())


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def frames_every_ms(count, start_us=0):
    link = Link()
    writer = TraceWriter(link, Counting())
    for n in range(count):
        send(writer, start_us + 1000 * n, n % 256)
        writer.flush((start_us + 1000 * n) & MASK)
    writer.finish()
    return link.getvalue()


@given(st.binary(max_size=125), st.lists(INT32, min_size=16, max_size=16), st.integers(0, MASK))
def test_any_input_survives_a_repl_that_cooks_newlines(tmp_path_factory, data, words, t_us):
    link, locator = Link(), Counting()
    writer = TraceWriter(link, locator)
    high, low = words[0] & 0xFFFFF, words[1] & 0xFFFFF
    writer.frame(t_us, bytearray(data + b"rest"), array("i", [len(data), high, low, *words[2:4]]))
    writer.tdoa(t_us, *words[:3])
    writer.sample(t_us, IMU, array("i", words[:6]))
    writer.sample(t_us, BAROMETER, array("i", words[6:7]))
    writer.fix(t_us, array("i", words))
    writer.finish()
    assert not set(link.getvalue()) & set(b"\x04\r\x11\x13\x18\x1a")
    cooked = b"OK" + link.getvalue().replace(b"\n", b"\r\n") + b"\x04\x04>"
    recording, (snapshot, *events) = read(cooked, tmp_path_factory.getbasetemp())
    assert events == [
        Frame(t_us, data, high << 20 | low, *words[2:4]),
        Tdoa(t_us, *words[:3]),
        Imu(t_us, words[:6]),
        Barometer(t_us, words[6]),
        Fix(t_us, words),
    ]
    assert snapshot.buffers == [list(buffer) for buffer in locator.buffers()]
    assert recording.settings == locator.settings
    assert not recording.losses


def test_time_unwraps_through_a_silence_of_several_wraps_and_a_late_sample(tmp_path):
    link = Link()
    writer = TraceWriter(link, None)
    times = [2**30 - 5, 2**30 + 5, 2**30 - 2, 2**30 + 900, 4 * 2**30 + 17]
    for t_us in times[:-1]:
        send(writer, t_us)
    for t_us in range(times[-2], times[-1], 10**8):
        writer.flush(t_us & MASK)
    send(writer, times[-1])
    writer.finish()
    assert [event.t_us for event in read(link.getvalue(), tmp_path)[1]] == times


def test_an_absent_reader_costs_marked_drops_and_the_trace_resumes_from_a_snapshot(tmp_path):
    link, locator = Link(), Counting()
    writer = TraceWriter(link, locator)
    for n in range(1000):
        link.room = 0 if 100 <= n < 400 or n > 800 else 100
        assert send(writer, 1000 * n)
        locator.words[0] += 1
        writer.flush(1000 * n + 500)
    link.room = 100
    writer.finish()
    with pytest.warns(OwlWarning, match=f"dropped {writer.dropped} inputs"):
        _, events = read(link.getvalue(), tmp_path)
    assert writer.dropped > 300
    assert len(only(Frame, events)) + writer.dropped == 1000
    assert len(only(Loss, events)) == 2
    resumed = only(Snapshot, events)[1]
    assert events[events.index(resumed) + 1].t_us == 1000 * resumed.buffers[0][0]


def test_a_slow_link_is_never_overrun_and_thins_all_anchors_alike(tmp_path):
    link = Link()
    writer = TraceWriter(link, Counting(), bytes_per_second=11_500)
    admitted, sensors, fifo = Counter(), Counter(), 0.0
    for n in range(10_000):
        if n % 10 < 8:
            admitted[n % 10] += send(writer, 1000 * n, n % 10)
        sensors["imu"] += writer.sample(1000 * n, IMU, array("i", [70_000] * 6))
        if n % 100 == 0:
            sensors["barometer"] += writer.sample(1000 * n, BAROMETER, array("i", [25_000_000]))
        before = link.tell()
        writer.flush(1000 * n)
        fifo = max(0.0, fifo - 11.5) + link.tell() - before
        assert fifo <= 128
    assert link.tell() > 0.8 * 115_000
    writer.finish()
    _, events = read(link.getvalue(), tmp_path)
    assert Counter(frame.data[0] for frame in only(Frame, events)) == admitted
    assert min(admitted.values()) > 0.8 * max(admitted.values())
    assert len(only(Imu, events)) == sensors["imu"] > 1000
    assert sensors["barometer"] == 100
    assert (writer.dropped, writer.thinned) == (0, 18_100 - admitted.total() - sensors.total())


def test_a_full_flash_stops_the_trace_but_not_the_node():
    class Full:
        def write(self, data):
            raise OSError(28)

    writer = TraceWriter(Full(), None)
    for n in range(200):
        assert send(writer, n)
        writer.flush(n)
    writer.finish()
    assert writer.error.args == (28,)
    assert writer.dropped > 100


def test_damage_loses_only_the_records_that_it_touches(tmp_path):
    lines = frames_every_ms(100).split(b"\n")
    lines[30] = lines[30][:20] + b"?" + lines[30][21:]
    lines[60] += b"\nsomething printed"
    del lines[50:53]
    with pytest.warns(OwlWarning, match="4 records are missing or damaged, first before t = 0.02"):
        _, events = read(b"\n".join(lines), tmp_path)
    assert (len(only(Frame, events)), len(only(Loss, events))) == (96, 2)


def test_a_trace_cut_at_either_end_is_read_as_far_as_it_goes(tmp_path):
    whole = frames_every_ms(100)
    with pytest.warns(OwlWarning, match="cut off"):
        assert len(only(Frame, read(whole[:-9], tmp_path)[1])) == 99
    with pytest.warns(OwlWarning) as caught:
        assert only(Frame, read(whole[2000:], tmp_path)[1])[-1].t_us == 99_000
    assert "header is lost" in str(caught[0].message)


def test_traces_appended_after_a_reboot_follow_each_other_in_time(tmp_path):
    with pytest.warns(OwlWarning, match="1 new traces"):
        recording, events = read(frames_every_ms(3, 500_000) + frames_every_ms(2), tmp_path)
    times = [frame.t_us for frame in only(Frame, events)]
    assert times == [500_000, 501_000, 502_000, 2**30, 2**30 + 1000]
    assert recording.losses == {"restarts": 1}


def test_an_unknown_kind_of_record_is_skipped_and_a_newer_version_refused(tmp_path):
    link = Link()
    writer = TraceWriter(link, None)
    send(writer, 1)
    writer._record(ord("Z"), b"new", 0, 3)
    send(writer, 2)
    writer.finish()
    with pytest.warns(OwlWarning, match="1 records of a kind"):
        assert [event.t_us for event in read(link.getvalue(), tmp_path)[1]] == [1, 2]
    with pytest.raises(OwlError, match="version 2 trace"):
        read(link.getvalue().replace(b"owl-trace 1", b"owl-trace 2"), tmp_path)


@given(st.lists(st.tuples(st.integers(13, 2500), st.integers(0, 40), st.binary(max_size=4))))
def test_a_mangled_trace_yields_only_frames_that_were_written(tmp_path_factory, edits):
    data = bytearray(frames_every_ms(30))
    for at, removed, added in edits:
        data[at : at + removed] = added
    with warnings.catch_warnings(action="ignore"):
        _, events = read(data, tmp_path_factory.getbasetemp())
    assert all(f.data == bytes([f.t_us // 1000] * 50) for f in only(Frame, events))


SCRIPT = """
import micropython
from device.roles.parts import SENSORS
from device.trace import TraceWriter
from device.viper import int32s

class Sink:
    def __init__(self):
        self.data, self.length, self.blocked = bytearray(100_000), 0, False

    def write(self, data):
        if self.blocked:
            return None
        for index in range(len(data)):
            self.data[self.length + index] = data[index]
        self.length += len(data)
        return len(data)

class State:
    settings = {}

    def buffers(self):
        return words, frame

IMU, BAROMETER = SENSORS[:2]

def record(writer):
    for n in range(3000):
        now_us = (1000 * n - 200_000) & 0x3FFFFFFF
        sink.blocked = 500 < n < 1500
        words[3] = -77777 * n
        writer.frame(now_us, frame, words)
        writer.sample(now_us, IMU, words)
        writer.tdoa(now_us, 1, 2, -n)
        writer.sample(now_us, BAROMETER, words)
        writer.fix(now_us, words)
        writer.flush(now_us)
    writer.finish()

sink, words, frame = Sink(), int32s(16), bytearray(range(40))
words[0] = 40
writer = TraceWriter(sink, State(), 30_000)
micropython.heap_lock()
record(writer)
micropython.heap_unlock()
result = " ".join(line.hex() for line in bytes(sink.data[: sink.length]).split(b"\\n"))
"""


@needs_micropython
def test_micropython_allocates_nothing_and_writes_what_checked_cpython_does():
    printed = unix.run(SCRIPT + "print(result)", entries=["device.trace", "device.roles.parts"])
    on_cpython = re.sub(r".*micropython.*", "", SCRIPT)
    checked = CheckedDevice({"script": on_cpython}).module("script")
    assert checked.writer.dropped > 0 and checked.writer.thinned > 0
    assert headerless(printed) == headerless(checked.result)


def headerless(result):
    """The two interpreters order the keys of the JSON differently."""
    return [line for line in result.split() if not line.startswith("48")]
