"""rosbags, which shares no code with the writer, reads the bags with ROS 2's own definitions."""

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from host_tools.errors import OwlError
from host_tools.recordings.track import write_track
from tests.usd_logs import flight, site_table, usd_log

ODOMETRY = "nav_msgs/msg/Odometry"
ROS = get_typestore(Stores.ROS2_JAZZY)


def read(path):
    with AnyReader([path], default_typestore=ROS) as bag:
        assert all((c.topic, c.msgtype) == ("/owl/odometry", ODOMETRY) for c in bag.connections)
        if bag.connections:
            assert bag.typestore.hash_rihs01(ODOMETRY) == ROS.hash_rihs01(ODOMETRY)
        return [(t_ns, ROS.deserialize_cdr(data, ODOMETRY)) for _, t_ns, data in bag.messages()]


def fix(sigma=(0.125, 0.25, 0.5), valid=1, attitude=(0, 0, 0, 0), heading_known=0):
    lengths = [round(value * 2**16) for value in (1, -2, 3, 0.5, 0, 0.25, *sigma)]
    return [*lengths, valid, 0, *(round(value * 2**28) for value in attitude), heading_known]


def written(path, *fixes, start_us=1_500_000):
    with write_track(path) as write:
        for index, each in enumerate(fixes):
            write(start_us + 10_000 * index, each)
    return [message for _, message in read(path)]


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def test_a_replayed_bag_holds_the_valid_rows_of_the_track(owl, tmp_path):
    (tmp_path / "log").write_bytes(usd_log(list(flight(2))))
    (tmp_path / "site.csv").write_text(site_table())
    for name in ("a.csv", "a.mcap"):
        arguments = ["--site", tmp_path / "site.csv", "--no-imu", "--out", tmp_path / name]
        assert owl("replay", tmp_path / "log", *arguments).code == 0
    rows = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    valid = rows[rows[:, 10] == 1]
    assert 0 < len(valid) < len(rows)
    for row, (t_ns, message) in zip(valid, read(tmp_path / "a.mcap"), strict=True):
        stamp = message.header.stamp
        assert t_ns == stamp.sec * 10**9 + stamp.nanosec == round(row[0] * 1e6) * 1000
        assert (message.header.frame_id, message.child_frame_id) == ("map", "owl")
        sigma = np.sqrt(message.pose.covariance[[0, 7, 14]])
        values = [*xyz(message.pose.pose.position), *xyz(message.twist.twist.linear), *sigma]
        assert values == pytest.approx(row[1:10], abs=1e-5)


def test_the_twist_is_in_the_bodys_axes_once_the_heading_is_known(tmp_path):
    facing_y = (0.5**0.5, 0, 0, 0.5**0.5)
    before, after = written(
        tmp_path / "a.mcap", fix(attitude=facing_y), fix(attitude=facing_y, heading_known=1)
    )
    assert (*xyz(before.pose.pose.orientation), before.pose.pose.orientation.w) == (0, 0, 0, 1)
    assert xyz(before.twist.twist.linear) == [0.5, 0, 0.25]
    assert min(before.pose.covariance[[21, 28, 35]]) == 1e6
    turned = after.pose.pose.orientation
    assert (turned.w, *xyz(turned)) == pytest.approx(facing_y)
    assert xyz(after.twist.twist.linear) == pytest.approx([0, -0.5, 0.25])  # +x is to its right
    assert after.pose.covariance[[21, 28, 35]] == pytest.approx([0.0025, 0.0025, 0.04])


def test_covariances_can_be_inverted_even_when_the_height_is_given(tmp_path):
    (message,) = written(tmp_path / "a.mcap", fix(sigma=(0.125, 0.25, 0)))
    pose, twist = message.pose.covariance.reshape(6, 6), message.twist.covariance.reshape(6, 6)
    assert pose == pytest.approx(np.diag([0.125**2, 0.25**2, 1e-6, 1e6, 1e6, 1e6]))
    assert twist == pytest.approx(np.diag([0.25, 0.25, 0.25, 1e6, 1e6, 1e6]))


def test_a_bag_without_a_valid_fix_is_empty_but_opens(tmp_path):
    assert written(tmp_path / "a.mcap", fix(valid=0)) == []


@pytest.mark.parametrize("start_us", [-1, 2**31 * 10**6])
def test_a_time_that_ros_cannot_hold_is_refused_and_the_old_file_stays(tmp_path, start_us):
    (tmp_path / "a.mcap").write_text("earlier work")
    with pytest.raises(OwlError, match="a bag's times are 0 to"):
        written(tmp_path / "a.mcap", fix(), start_us=start_us)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier work"]
