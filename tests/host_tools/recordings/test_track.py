import random

import pytest

from host_tools.recordings import track

FIX = [65536, -131072, 32768, 1, 2, 3, 655, 655, 1311, 1, 0, 0, 0, 0, 0, 0]


def test_a_track_keeps_every_bit_and_every_microsecond(tmp_path):
    chance = random.Random(1)
    rows = [
        (
            chance.randrange(n << 41, n + 1 << 41),
            *(chance.randint(-(2**30), 2**30) for _ in range(9)),
        )
        for n in range(500)
    ]
    with track.write_track(tmp_path / "a.csv") as write:
        for t_us, *values in rows:
            write(t_us, values + FIX[9:])
    assert (tmp_path / "a.csv").read_text().startswith("t,x,y,z,vx,vy,vz,sx,sy,sz,valid\n")
    read = track.read_track(tmp_path / "a.csv")
    assert [(round(r.t * 1e6), *(round(v * 65536) for v in r[1:10])) for r in read] == rows


def test_tum_has_the_valid_fixes_with_the_scalar_part_of_the_attitude_last(tmp_path):
    with track.write_track(tmp_path / "a.tum") as write:
        write(1_000_000, [*FIX[:9], 0, *FIX[10:]])
        write(1_010_000, FIX)
        write(1_020_000, [*FIX[:11], *(round(q * 2**28) for q in (0.8, 0, 0.36, -0.48)), 1])
    lines = (tmp_path / "a.tum").read_text().splitlines()
    assert [list(map(float, line.split(" "))) for line in lines] == [
        [1.01, 1, -2, 0.5, 0, 0, 0, 1],
        pytest.approx([1.02, 1, -2, 0.5, 0, 0.36, -0.48, 0.8]),
    ]


@pytest.mark.parametrize("name", ["truth.csv", "truth.tum"])
def test_truth_reads_back_with_its_attitude(tmp_path, name):
    pose = track.Pose(12.5, 1, 2, 3, qw=0.8, qx=0, qy=0.36, qz=-0.48)
    with track.write_truth(tmp_path / name) as write:
        write(pose)
    assert list(track.read_truth(tmp_path / name)) == [pose]


def test_a_failure_while_writing_leaves_the_old_track(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), track.write_track(tmp_path / "a.csv") as write:
        write(0, FIX)
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
