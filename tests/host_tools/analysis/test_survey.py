import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

from host_tools.analysis.observations import read_ranging
from host_tools.analysis.survey import survey
from host_tools.errors import OwlError
from host_tools.recordings.site import read_site, write_site
from tests import loco_air
from tests.host_tools.analysis.rooms import ROOM, aligned_rms_m, distances, points_of, site_of


@pytest.fixture
def table(tmp_path):
    rows = "".join(f"{a},{b},{metres:.3f}\n" for (a, b), metres in distances().items())
    (tmp_path / "distances.csv").write_text("a,b,distance\n" + rows)
    return tmp_path / "distances.csv"


@pytest.mark.parametrize("seed", range(14))
def test_a_long_distance_is_found_though_another_is_missing(seed):
    measured = distances(seed=seed)
    long, missing = list(measured)[2 * seed], list(measured)[(6 * seed + 3) % 28]
    measured[long] += 1.5
    del measured[missing]
    result = survey(measured)
    assert (result.rejected, result.doubts) == ([long], [])
    assert aligned_rms_m(result) < 0.05


def test_a_hall_of_24_anchors_survives_one_obstruction_in_ten():
    random = np.random.default_rng(1)
    hall = random.uniform(0, [30, 12, 0], (24, 3)) + np.outer(np.arange(24) % 2, [0, 0, 3])
    heard = {pair: metres for pair, metres in distances(hall).items() if metres < 16}
    obstructed = sorted(heard)[::10]
    result = survey(heard | {pair: heard[pair] + random.uniform(0.5, 3) for pair in obstructed})
    assert result.rejected == obstructed
    assert aligned_rms_m(result, hall) < 0.06


def test_the_uncertainty_matches_the_error():
    results = [survey(distances(noise_m=0.05, seed=seed)) for seed in range(6)]
    errors_m = np.mean([aligned_rms_m(result) for result in results])
    sigmas_m = np.mean([anchor.sigma_m for r in results for anchor in r.site().anchors.values()])
    assert errors_m == pytest.approx(sigmas_m, rel=0.3)


@pytest.mark.parametrize("mirror", [False, True])
def test_without_knowns_the_frame_is_the_conventional_one(mirror):
    points = points_of(survey(distances(), mirror=mirror))
    assert points[0] == pytest.approx([0, 0, 0])
    assert points[1, 0] > 0
    assert points[1, 1] == pytest.approx(0)
    assert (points[2, 1] < 0) == mirror
    assert points[:, 2].mean() > 0
    assert points[:, 2].std() == pytest.approx(
        np.linalg.svd(ROOM - ROOM.mean(0))[1][2] / 8**0.5, 0.02
    )


def test_four_heights_level_the_layout():
    result = survey(distances(), heights_m={n: ROOM[n, 2] for n in (0, 1, 2, 6)})
    assert points_of(result)[:, 2] == pytest.approx(ROOM[:, 2], abs=0.1)
    assert result.doubts == []


@pytest.mark.parametrize("known", [(0, 2, 4), (1, 3, 6)], ids=["floor", "ceiling"])
def test_three_positions_give_the_room_but_leave_a_doubt(known):
    result = survey(distances(), positions_m={n: ROOM[n] for n in known})
    assert points_of(result) == pytest.approx(ROOM, abs=0.15)
    assert "which way is up" in result.doubts[0]


def test_known_heights_mend_a_flat_layout():
    flat = ROOM * [1, 1, 0.05]
    assert "height is poorly determined" in survey(distances(flat)).doubts[0]
    result = survey(distances(flat), heights_m=dict(enumerate(flat[:, 2])))
    assert result.doubts == []
    assert aligned_rms_m(result, flat) < 0.03


def test_a_mistyped_height_is_doubted():
    heights_m = dict(enumerate(ROOM[:, 2])) | {3: 6.0}
    assert "contradict the distances" in survey(distances(), heights_m).doubts[0]


@pytest.mark.parametrize(
    ("kept", "how"), [(2, "can move"), (3, "would fit as well somewhere else")]
)
def test_an_anchor_with_too_few_distances_is_named(kept, how):
    result = survey({(a, b): m for (a, b), m in distances().items() if b != 7 or a < kept})
    assert f"do not determine the layout: anchor 7 {how}" in result.doubts[0]
    assert result.site().anchors[7].sigma_m > 1


def test_two_groups_without_a_link_are_refused():
    with pytest.raises(OwlError, match="none links anchors 5, 6, 7 to the rest"):
        survey({(a, b): m for (a, b), m in distances().items() if (a < 5) == (b < 5)})


@pytest.mark.parametrize(("scale", "message"), [(20, "centimetres"), (0.001, "the same point")])
def test_a_layout_that_no_site_could_hold_is_refused(scale, message):
    with pytest.raises(OwlError, match=message):
        survey(distances(ROOM * scale, noise_m=0))


def test_a_warehouse_is_surveyed_in_a_frame_far_from_the_origin(owl, tmp_path):
    hall = ROOM * [15, 8, 2] + [900, -700, 0]
    rows = "".join(f"{a},{b},{m}\n" for (a, b), m in distances(hall, noise_m=0).items())
    (tmp_path / "hall.csv").write_text("a,b,distance\n" + rows)
    known = [f"--position={n}=" + ",".join(map(str, hall[n])) for n in (0, 1, 2, 6)]
    assert owl("survey", tmp_path / "hall.csv", *known, "--out", tmp_path / "site.toml").code == 0
    assert points_of(read_site(tmp_path / "site.toml")) == pytest.approx(hall, abs=0.02)


def test_distances_may_come_through_a_pipe(table):
    reader, writer = os.pipe()
    os.write(writer, table.read_bytes())
    os.close(writer)
    with open(reader):
        assert read_ranging(Path(f"/dev/fd/{reader}")) == read_ranging(table)


@pytest.mark.parametrize("shift", [(0, 0, 0), (0.4, 0, 0), (0, 0, -0.5), (0, 8.4, 0)])
def test_against_an_old_site_the_moved_anchor_alone_is_named(shift):
    old, measured = ROOM.copy(), distances()
    old[3] += shift
    measured[0, 1] += 1.5  # an obstruction must not be blamed on an anchor
    result = survey(measured, old=site_of(old))
    assert result.moved_m == ({3: pytest.approx(math.hypot(*shift), abs=0.1)} if any(shift) else {})
    assert points_of(result) == pytest.approx(ROOM, abs=0.08)


def test_a_rough_sketch_of_the_room_settles_the_mirror():
    sketch = site_of(np.sign(ROOM - ROOM.mean(axis=0)) * [4, -2, 1])
    result = survey(distances(), dict(enumerate(ROOM[:, 2])), old=sketch)
    assert result.moved_m is None
    assert "most of the old site disagrees" in result.doubts[0]
    assert (np.sign(points_of(result)[:, :2]) == np.sign(points_of(sketch)[:, :2])).all()


def test_the_command_mends_a_site_in_place_and_keeps_the_rest(owl, table, tmp_path):
    site = tmp_path / "site.toml"
    write_site(site, site_of(ROOM))
    site.write_text(site.read_text().replace("[4.0, -4.2, 5.0]", '[4.0, -2.4, 5.0]\nport = "COM3"'))
    done = owl("survey", table, "--site", site, "--out", site)
    assert "Anchor 3 is 1.8" in done.out
    anchor = read_site(site).anchors[3]
    assert anchor.position_m == pytest.approx(ROOM[3], abs=0.05)
    assert (anchor.port, anchor.sigma_m) == ("COM3", pytest.approx(0.05, abs=0.03))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--height", "9=1"), "anchor 9, without a distance"),
        (("--height", "1.5"), "expected ID=Z"),
        (("--position", "1=2,3"), "expected X,Y,Z"),
        (("--out", "site.txt"), "must end in .toml or .csv"),
    ],
)
def test_a_bad_option_is_named(owl, table, tmp_path, options, message):
    done = owl("survey", table, "--out", tmp_path / "site.csv", *options)
    assert done.code == 1
    assert message in done.err
    assert not (tmp_path / "site.csv").exists()


@pytest.mark.parametrize("version", [2, 3])
def test_loco_anchors_are_surveyed_from_a_sniffer_file(owl, tmp_path, version):
    frames = loco_air.broadcasts(version, 0.5, lambda _: (2, 2, 1))
    (tmp_path / "sniffed").write_text(loco_air.sniffer_table(frames))
    assert owl("survey", tmp_path / "sniffed", "--out", tmp_path / "site.csv").code == 0
    truth = np.array([place for _, place in sorted(loco_air.ROOM.items())])
    assert aligned_rms_m(read_site(tmp_path / "site.csv"), truth) < 0.02


def test_the_real_recording_fits_its_six_distances_and_is_called_flat(owl, real_data, tmp_path):
    recording = real_data / "sniffer" / "outputtest.yaml"
    done = owl("survey", recording, "--out", tmp_path / "site.csv", "--json")
    assert "height is poorly determined" in done.err
    assert all(a["sigma_m"][2] > 0.3 for a in json.loads(done.out)["anchors"].values())
    places, measured = read_site(tmp_path / "site.csv").positions_m, read_ranging(recording)[0]
    assert len(measured) == 6
    assert all(abs(math.dist(places[a], places[b]) - m) < 0.1 for (a, b), m in measured.items())
