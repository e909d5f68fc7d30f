import math
import tracemalloc

import numpy as np
import pytest

from host_tools.output import replacing
from host_tools.recordings.site import read_site
from host_tools.replay.options import Options
from host_tools.replay.tracks import replay_to_file
from tests.loco_air import ROOM, broadcasts, sniffer_table
from tests.usd_logs import START_S, flight, position_m, site_table, usd_log

RECORDS = list(flight(3))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").write_bytes(usd_log(RECORDS))
    (tmp_path / "site.csv").write_text(site_table())
    with replacing(tmp_path / "track.csv", "track") as scratch:
        scratch.write_text("earlier work")
    return tmp_path


@pytest.fixture
def replay(owl):
    return lambda *more: owl("replay", "--site", "site.csv", "--out", "track.csv", *more)


def table(path="track.csv"):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_a_log_becomes_a_track_on_its_own_clock_with_an_anchor_log_beside_it(replay):
    done = replay("log", "--no-imu")
    assert (done.code, done.err) == (0, "")
    track = table()
    assert ",".join(track.dtype.names) == "t,x,y,z,vx,vy,vz,sx,sy,sz,valid"
    assert track["t"] == pytest.approx(START_S + np.arange(301) / 100, abs=1e-7)
    assert not track["valid"][0] and track["valid"][100:].all()
    assert all(math.dist(position_m(t), (x, y, z)) < 0.25 for t, x, y, z, *_ in track[100:])
    anchors = {row[1]: tuple(row)[2:5] for row in table("track.anchors.csv")}
    assert anchors == {n: pytest.approx(position) for n, position in ROOM.items()}


def test_rows_depend_on_neither_the_truth_nor_the_future(replay, folder):
    replay("log")
    whole = (folder / "track.csv").read_text().splitlines()
    early = [r for r in RECORDS if r[0] != "estPose" and r[1] <= START_S + 2.0001]
    (folder / "log").write_bytes(usd_log(early))
    replay("log")
    assert (folder / "track.csv").read_text().splitlines() == whole[:202]


def test_a_table_of_tdoas_gives_the_track_of_the_log_it_came_from(replay, folder):
    tdoas = [(*r[:4], round(r[4], 3)) for r in RECORDS if r[0] == "estTDOA"]
    (folder / "log").write_bytes(usd_log(tdoas))
    rows = "".join(f"{t:.6f},{a},{b},{d}\n" for _, t, a, b, d in tdoas)
    (folder / "table").write_text("t,a,b,d\n" + rows)
    replay("log", "--no-imu")
    expected = table()
    assert replay("table").code == 0
    assert (table() == expected).all()


def test_tdoas_are_held_against_the_size_of_their_site(replay, folder):
    tdoas = [r[1:] for r in RECORDS if r[0] == "estTDOA"][:300]
    rows = "".join(f"{t:.6f},{a},{b},{20 * d}\n" for t, a, b, d in tdoas)
    (folder / "table").write_text("t,a,b,d\n" + rows)
    assert "most TDOAs exceed the distance between their two anchors" in replay("table").err
    assert (folder / "track.csv").read_text() == "earlier work"
    hall = "".join(f"{n},{20 * x},{20 * y},{z}\n" for n, (x, y, z) in ROOM.items())
    (folder / "site.csv").write_text("id,x,y,z\n" + hall)
    assert replay("table").code == 0


def test_a_name_that_ends_in_a_slash_is_a_folder_for_one_recording_too(owl, folder):
    owl("replay", "log", "--site", "site.csv", "--no-imu", "--out", "tracks/")
    assert len(table(folder / "tracks" / "log.csv")) == 301


def test_loco_anchors_need_a_site_only_if_they_do_not_send_their_positions(owl, replay, folder):
    for name, positions in (("told", True), ("untold", False)):
        frames = broadcasts(2, 1, lambda t_s: (4, 1, 1.5), positions=positions)
        (folder / name).write_text(sniffer_table(frames))
    assert "give them with --site" in owl("replay", "untold", "--out", "track.csv").err
    assert owl("replay", "told", "--out", "told.csv").code == replay("untold").code == 0
    for track in (table(), table("told.csv")):
        assert tuple(track[-1])[1:4] == pytest.approx((4, 1, 1.5), abs=0.05)


def test_the_real_resting_listener_scatters_by_under_ten_centimetres(owl, real_data):
    recording, site = (real_data / "sniffer" / name for name in ("outputtest.yaml", "anchors.csv"))
    owl("replay", recording, "--site", site, "--height", 1, "--out", "track.csv")
    track = table()
    fixes = track[track["valid"] == 1]
    assert len(fixes) > 0.9 * len(track)
    assert (fixes["z"] == 1).all()
    assert math.hypot(fixes["x"].std(), fixes["y"].std()) < 0.10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "is not a recording"),
        (site_table().encode(), "is not a recording"),
        (usd_log([]), "holds no radio frames"),
        (b"t,a,b,d\n0,1,2,0.5\n0.1,1,2,nan\n0.2,1,2,0.5\n", "line 3"),
        (b"t,a,b,d\n0,1,42,0.5\n", "anchor 42 is unknown"),
    ],
    ids=["empty", "picture", "site", "no records", "nan", "unknown anchor"],
)
def test_bad_input_is_named_and_leaves_the_old_track(replay, folder, content, cause):
    (folder / "bad").write_bytes(content)
    before = set(folder.iterdir())
    done = replay("bad")
    assert done.code == 1
    assert done.err.startswith("owl: bad: ") and cause in done.err and done.err.count("\n") == 1
    assert (folder / "track.csv").read_text() == "earlier work"
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent", "absent: No such file"),
        (".", "is a folder"),
        ("log --engine steam", "cpython or micropython"),
        ("log --estimator best", "paper-tdoa"),
        ("log --estimator paper-toa", "one-way frames"),
        ("log --estimator paper-inertial --no-imu", "IMU"),
        ("log --height nan", "height"),
        ("log --out log", "also an input"),
        ("log --out site.csv", "also an input"),
        ("log --tum", ".tum"),
        ("log log", "need a folder"),
        ("log log --out tracks", "both be written"),
    ],
)
def test_a_wrong_request_is_explained(replay, arguments, cause):
    done = replay(*arguments.split())
    assert done.code == 1 and cause in done.err


def test_an_anchor_missing_from_the_site_is_named_and_the_rest_used(replay, folder):
    (folder / "site.csv").write_text(site_table({n: p for n, p in ROOM.items() if n != 5}))
    done = replay("log", "--no-imu")
    assert done.code == 0 and "log: anchor 5 is unknown" in done.err
    assert table()["valid"][-1]


def test_a_cut_off_log_replays_as_far_as_it_goes(replay, folder):
    log = usd_log(RECORDS)
    (folder / "log").write_bytes(log[: len(log) // 2])
    done = replay("log", "--no-imu")
    assert done.code == 0 and "warning: log: is cut off" in done.err
    assert table()["t"][-1] == pytest.approx(START_S + 1.5, abs=0.03)


def test_a_pause_of_an_hour_adds_few_rows_and_none_that_is_wrongly_valid(replay, folder):
    later = [(name, t_s + 3 * 2**30 / 1e6 + 3, *values) for name, t_s, *values in RECORDS]
    (folder / "log").write_bytes(usd_log(RECORDS + later))
    replay("log", "--no-imu")
    track = table()
    assert len(track) == pytest.approx(300 + 2000 + 300, abs=3)
    assert not track["valid"][400:2299].any() and track["valid"][-1]


def test_several_recordings_give_their_single_tracks_despite_a_bad_one(replay, folder):
    (folder / "cut").write_bytes(usd_log(RECORDS)[:-30])
    (folder / "bad").write_text("Dear diary")
    replay("log", "--no-imu", "--out", "single.tum")
    done = replay("bad", "log", "cut", "--no-imu", "--tum", "--out", "tracks")
    assert done.code == 1
    assert all(text in done.err for text in ("bad: is not a", "cut: is cut off", "1 of 3"))
    assert (folder / "tracks/log.tum").read_text() == (folder / "single.tum").read_text() != ""
    assert (folder / "tracks/cut.tum").exists()


def test_memory_does_not_grow_with_the_recording(folder):
    def peak_bytes(count):
        # Anchors 8 and 9 are unknown, which spares the slow filter nearly all of the work.
        records = [("estTDOA", n / 2000, *((8, 9) if n else (0, 1)), 0.0) for n in range(count)]
        (folder / "log").write_bytes(usd_log(records))
        tracemalloc.start()
        with pytest.warns(UserWarning):
            replay_to_file(folder / "log", folder / "track.csv", options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    options = Options(read_site(folder / "site.csv"), imu=False)
    replay_to_file(folder / "log", folder / "track.csv", options)  # loads the device code
    assert peak_bytes(40_000) < 1.2 * peak_bytes(10_000)
