import json
import runpy
from pathlib import Path

from host_tools.runtimes import unix
from tests.runtimes import needs_micropython

SCRIPT = Path(__file__).with_name("peripherals_script.py")
MODULES = [
    "device.dw1000",
    "device.outputs.mavlink",
    "device.sensors.bmp280",
    "device.sensors.mpu6050",
]


@needs_micropython
def test_micropython_runs_radio_sensors_and_mavlink_alike_with_its_heap_locked(capsys):
    runpy.run_path(str(SCRIPT))
    expected = capsys.readouterr().out
    assert unix.run(SCRIPT, entries=MODULES) == expected
    counts, rx = map(json.loads, expected.splitlines()[:2])
    _, received, sent, failed, imu_samples, pressures, in_time, healthy = counts
    assert (received, sent, failed, in_time, healthy) == (800, 100, 100, 0, 125)
    assert imu_samples > 100 and pressures > 20
    assert rx[:2] == [40, 0]  # the bias correction carried the timestamp over the wrap
