"""Real flights. The whole set is scored outside the tests; this is its shortest."""

import numpy as np

from host_tools.recordings.events import Pose
from host_tools.recordings.formats import open_recording
from host_tools.recordings.site import read_site
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback
from tests.device.estimation.runs import rms


def errors_m(log, anchors, imu):
    rows = []

    def keep(t_us, fix):
        rows.append((t_us, *fix))

    options = Options(read_site(anchors), imu=imu)
    Playback(open_recording(log), options).run(keep, lambda *_: None, None)
    rows = np.array(rows)
    poses = np.array(
        [(e.t_us, *e.position_m) for e in open_recording(log).events() if isinstance(e, Pose)]
    )
    poses = poses[poses[:, 3] > 0.5]
    rows = rows[np.searchsorted(rows[:, 0], poses[:, 0], side="right") - 1]
    return rows[:, 1:4] / 65536 - poses[:, 1:], rows


def test_a_flight_whose_accelerometer_is_shaken_by_several_m_s2(real_data):
    log, anchors = real_data / "flights/0425-traj4", real_data / "flights/anchors-0425.csv"
    error, rows = errors_m(log, anchors, imu=True)
    radio_error, _ = errors_m(log, anchors, imu=False)
    assert rms(error) < 0.2
    assert rms(error[:, :2]) < min(0.1, rms(radio_error[:, :2]))
    assert (np.abs(error) < 3 * rows[:, 7:10] / 65536).all(axis=1).mean() > 0.95
    assert rows[-1, 16] == 1  # heading known
