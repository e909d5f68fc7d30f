"""A row in a table is all that a new sensor or output needs beyond its own code."""

import io
from array import array
from unittest.mock import Mock

import pytest

from device.dw1000 import DW1000
from device.estimation.inertial.filter import InertialFilter
from device.roles import parts
from device.roles.tag import Tag
from device.start.config import check_wiring, complete
from device.trace import TraceWriter, layout
from host_tools.board import payload
from host_tools.recordings import trace
from host_tools.recordings.events import Reading
from host_tools.replay import runner
from host_tools.sim.world import World

SONAR = parts.Sensor("sonar", "device.sensors.sonar.Sonar", "i2c", ord("R"), 2, False)


def new_tag(**drivers):
    board = World().add_board("tag", (0, 0, 0))
    return Tag(DW1000(*board.wires), board.time, {}, **drivers)


def test_each_sensor_has_a_letter_of_its_own_and_a_measurement():
    letters = [layout.HEADER, layout.STATE, layout.DROPPED, layout.FRAME, layout.TDOA, layout.FIX]
    letters += [sensor.record for sensor in parts.SENSORS]
    assert len(set(letters)) == len(letters) and max(letters) < 128
    for sensor in parts.SENSORS:
        assert len(parts.load(sensor.driver)(None, {}).sample) == sensor.words
        assert hasattr(InertialFilter, "on_" + sensor.key)


@pytest.mark.parametrize("part", parts.SENSORS + parts.OUTPUTS, ids=lambda part: part.key)
def test_a_section_needs_its_bus_and_deploys_its_driver_alone(part):
    pins = {"spi": 0, "cs": 1, "irq": 2, "rst": 3}
    config = complete({"role": "tag", "pins": pins, part.key: {}})
    if part.bus == "network":
        assert check_wiring(config)
    else:
        with pytest.raises(ValueError, match=f"give the pins {part.bus}$"):
            check_wiring(config)
    unused = tuple(f"{module}." for module in payload.unused_modules(config))
    kept = [row for row in parts.SENSORS + parts.OUTPUTS if not row.driver.startswith(unused)]
    assert kept == [part]


def test_a_new_sensor_is_polled_counted_traced_and_replayed(monkeypatch, tmp_path):
    taken = []
    for module in (parts, runner):
        monkeypatch.setattr(module, "SENSORS", (*module.SENSORS, SONAR))
    monkeypatch.setitem(trace._SENSORS, SONAR.record, SONAR)
    monkeypatch.setattr(
        InertialFilter, "on_sonar", lambda _, t, words: taken.append((t, list(words))), False
    )
    sonar = Mock(sample=array("i", [1234, -5]), errors=7)
    tag, stream = new_tag(sonar=sonar), io.BytesIO()
    tag.trace = TraceWriter(stream, tag.locator)
    tag.poll()
    tag.trace.finish()
    assert (tag.sonar, tag.imu) == (sonar, None)
    assert tag.status()["counters"]["sonar_errors"] == 7

    (tmp_path / "trace").write_bytes(stream.getvalue())
    recording = trace.Trace(tmp_path / "trace")
    (reading,) = [event for event in recording.events() if isinstance(event, Reading)]
    command = max(runner.SAMPLES.values()) + 1
    runner.Runner(recording.settings).run(array("i", [command, reading.t_us, *reading.sample]), b"")
    assert reading.sensor == "sonar"
    assert taken == [(reading.t_us, [1234, -5])] * 2


def test_a_new_output_is_polled_and_counted_and_sets_the_next_poll(monkeypatch):
    monkeypatch.setattr(parts, "OUTPUTS", (parts.Output("lamp", "device.outputs.lamp.Lamp", None),))
    lamp = Mock(["poll"], skipped=3, **{"poll.return_value": 200})
    tag = new_tag(lamp=lamp)
    assert 0 < tag.poll() <= 200
    assert lamp.poll.call_args.args[1] is tag.locator
    assert tag.status()["counters"]["lamp_skipped"] == 3
    assert tag.locator.settings["inertial"] is None


def test_a_driver_without_a_row_is_refused():
    with pytest.raises(TypeError, match="no sensor or output named sonar"):
        new_tag(sonar=Mock())
