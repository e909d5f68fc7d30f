"""Recordings and truths as others publish them, and as people get them wrong."""

import json
import math
import random
from pathlib import Path

import pytest

from host_tools.recordings.events import Imu, Pose, Tdoa
from host_tools.recordings.formats import open_recording
from host_tools.recordings.track import read_truth

CASES = Path(__file__).with_name("cases")
ROOM = [(x, y, z) for x in (0, 7) for y in (0, 5) for z in (0.2, 2.8)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(text, name="file.csv"):
    Path(name).write_text(text)
    return Path(name)


def test_the_util_case_is_a_recording_and_a_truth(owl):
    case = CASES / "util-layout.csv"
    counts = json.loads(owl("inspect", case, "--json").out)["counts"]
    assert (counts["tdoas"], counts["imu_samples"], counts["truth_poses"]) == (2, 3, 2)
    result = owl("replay", case, "--site", CASES / "util-site.csv", "--out", "out.csv")
    assert result.code == 0 and "no rates" in result.err
    track = file("t,x,y,z\n0.001,2,2,1.5\n0.004,2,2,1.5\n")
    result = owl("report", track, "--truth", case, "--out", "page.html")
    assert "RMSE 0.500 m" in result.out and not result.err


def test_utils_groups_are_merged_by_time_and_converted():
    recording = open_recording(
        file(
            ",t_tdoa,idA,idB,tdoa_meas,t_acc,acc_x,acc_y,acc_z,t_gyro,gyro_x,gyro_y,gyro_z,t_tof,"
            "tof,t_pose,pose_x,pose_y,pose_z,pose_qx,pose_qy,pose_qz,pose_qw\n"
            "0,0.003,7.0,0.0,-1.5,0.001,0,0,1,0.002,0,0,180,0.1,0.5,0.0,1,2,3,0,0,0.6,0.8\n"
            "1,,,,,0.004,-0.5,0,0,0.005,90,0,0,,,,,,,,,,\n"
        )
    )
    g, half_turn = 9.80665 * 65536, math.pi * 65536
    assert recording.settings["inertial"]
    assert list(recording.events()) == [
        Pose(0, (1, 2, 3), (0, 0, 0.6, 0.8)),
        Imu(2000, (0, 0, round(g), 0, 0, round(half_turn))),
        Tdoa(3000, 7, 0, -1500),
        Imu(5000, (round(-g / 2), 0, 0, round(half_turn / 2), 0, 0)),
    ]


def test_the_rostopic_case_is_a_truth_in_nanoseconds(owl):
    track = file("t,x,y,z\n10.05,1.055,-1.475,2.35\n10.2,1.22,-1.4,2.35\n")
    result = owl("report", track, "--truth", CASES / "rostopic-truth.csv", "--out", "page.html")
    assert "RMSE 0.100 m in 3D, 0.000 m horizontally" in result.out


def fields(position, orientation):
    return ",".join([position + k for k in "xyz"] + [orientation + k for k in "xyzw"])


@pytest.mark.parametrize(
    "header, row",
    [
        (
            "%time,field.header.stamp,field.child_frame_id,"
            + fields("field.transform.translation.", "field.transform.rotation."),
            "1790000000900000000,1790000000050000000,tag,{}",
        ),
        (
            "%time,field.header.stamp,"
            + fields("field.pose.pose.position.", "field.pose.pose.orientation.")
            + ",field.twist.twist.linear.x",
            "1790000000050000000,0,{},9",
        ),
        (
            "Time,header.stamp.secs,header.stamp.nsecs,"
            + fields("pose.position.", "pose.orientation."),
            "1790000000.9,1790000000,50000000,{}",
        ),
        ("__time," + fields("/tag/pose/position/", "/tag/pose/orientation/"), "1790000000.05,{}"),
        (
            "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "
            "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []",
            "1790000000050000000,1,2,3,0.8,0,0,0.6",
        ),
        (None, "1790000000,50000000,map,{}"),
        (None, "1790000000,50000000,odom,base_link,{},0.1,0.0"),
    ],
    ids=[
        "transform",
        "unstamped odometry",
        "bagpy",
        "PlotJuggler",
        "EuRoC",
        "echo",
        "echo odometry",
    ],
)
def test_each_ros_export_gives_the_same_pose(header, row):
    lines = filter(None, [header, row.format("1,2,3,0,0,0.6,0.8")])
    (pose,) = read_truth(file("\n".join(lines) + "\n"))
    assert pose == pytest.approx((1790000000.05, 1, 2, 3, 0.8, 0, 0, 0.6), abs=1e-6)


@pytest.mark.parametrize(
    "case, cause", [("time-in-microseconds", "'t [us]'"), ("sign-flipped", "the opposite sign")]
)
def test_a_wrong_unit_or_sign_is_named_and_nothing_written(case, cause, owl):
    site = CASES / "paper-site.csv"
    result = owl("replay", CASES / f"{case}.csv", "--site", site, "--out", "out.csv")
    assert (result.code, result.err.count("\n")) == (1, 1) and cause in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "case, header", [("time-in-microseconds", "t [us],a,b,d"), ("sign-flipped", "t,b,a,d")]
)
def test_the_remedy_works(case, header, owl):
    table = file((CASES / f"{case}.csv").read_text().replace("t,a,b,d", header))
    result = owl("replay", table, "--site", CASES / "paper-site.csv", "--out", "out.csv")
    assert result.code == 0 and "TDOAs" not in result.err


def replay_walk(owl, per_second=1, per_metre=1, site=ROOM, start_m=1):
    noise, rows = random.Random(1), []
    for i in range(160):
        t, a, b = i * 0.005, i % 8, (i + 1) % 8
        tag = (start_m + t, 1.2, 1)
        d = math.dist(tag, ROOM[b]) - math.dist(tag, ROOM[a]) + noise.gauss(0, 0.1)
        rows.append(f"{t * per_second:.3f},{a},{b},{d * per_metre:g}\n")
    file("t,a,b,d\n" + "".join(rows))
    file("".join(f"{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(site)), "site.csv")
    return owl("replay", "file.csv", "--site", "site.csv", "--out", "out.csv")


@pytest.mark.parametrize(
    "mistake, cause",
    [
        ({"per_second": 1e3}, "milliseconds"),
        ({"per_second": 1e9}, "nanoseconds"),
        ({"per_metre": 100}, "centimetres"),
        ({"per_metre": 1 / 0.3048}, "feet or nanoseconds"),
        ({"per_metre": 1 / 3e8}, "look like seconds"),
    ],
)
def test_each_kind_of_mistake_is_refused_by_name(mistake, cause, owl):
    result = replay_walk(owl, **mistake)
    assert result.code == 1 and cause in result.err


@pytest.mark.parametrize(
    "order, cause", [("61234507", "anchors 0 and 6 are swapped"), ("52706314", "the right site")]
)
def test_a_wrong_site_is_named(order, cause, owl):
    assert cause in replay_walk(owl, site=[ROOM[int(i)] for i in order]).err


def test_a_sign_that_noise_leaves_in_doubt_is_named_too(owl):
    assert "opposite sign" in replay_walk(owl, per_metre=-1).err


@pytest.mark.parametrize("start_m", [1, 15])
def test_right_tdoas_pass_inside_the_anchors_and_outside(start_m, owl):
    result = replay_walk(owl, start_m=start_m)
    assert result.code == 0 and "the TDOAs" not in result.err
