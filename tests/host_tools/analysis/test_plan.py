import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from host_tools.analysis.crlb import bound_m, covariance
from host_tools.recordings.site import read_site, write_site
from tests.host_tools.analysis.rooms import ROOM, points_of, site_of

LIGHT = 0.299792458  # metres per nanosecond
TRIANGLE = np.array([[-2, -1.2], [0, 2.2], [2, -1.2]])
SQUARE = np.array([[0, 0, 2.5], [6, 0, 2.5], [0, 6, 2.5], [6, 6, 2.5], [3, 0, 2.5]])


@pytest.fixture
def plan(owl, tmp_path):
    def run(anchors, *options):
        write_site(tmp_path / "site.csv", site_of(anchors))
        done = owl("plan", tmp_path / "site.csv", "--json", *options)
        assert done.code == 0, done.err
        return json.loads(done.out, parse_constant=pytest.fail)

    return run


@pytest.mark.parametrize("point", [(0, 0), (0.7, 1.1), (3, 4), (-9, 2)])
def test_the_bound_is_that_of_equations_6_to_9(point):
    sigma_ns, total = 0.11, np.zeros((3, 3))
    for x, y in TRIANGLE:
        angle = np.arctan2(y - point[1], x - point[0])
        cos, sin, mixed = np.cos(angle) / LIGHT, np.sin(angle) / LIGHT, np.sin(2 * angle) / 2
        total += [[1, cos, sin], [cos, cos**2, mixed / LIGHT**2], [sin, mixed / LIGHT**2, sin**2]]
    j = total / sigma_ns**2
    by_equation_7 = np.linalg.inv(j)[1:, 1:]
    by_equation_9 = np.linalg.inv(j[1:, 1:] - np.outer(j[1:, 0], j[1:, 0]) / j[0, 0])

    def ours(method):
        return covariance(TRIANGLE, point, sigma_ns * LIGHT, method)[0]

    assert ours("tdoa") == pytest.approx(by_equation_7)
    assert ours("toa") == pytest.approx(by_equation_9)
    assert ours("toa-synchronized") == pytest.approx(np.linalg.inv(j[1:, 1:]))


def test_tdoa_equals_toa_with_unknown_offset_and_a_known_clock_is_no_worse():
    points = np.random.default_rng(1).uniform(-12, 12, (200, 3))
    assert covariance(ROOM, points) == pytest.approx(covariance(ROOM, points, method="toa"))
    assert (bound_m(ROOM, points, method="toa-synchronized") <= bound_m(ROOM, points)).all()


@pytest.mark.parametrize(
    ("anchors", "point"), [(ROOM, (-0.9, -1.5, 3.2)), (ROOM, (2, 0, 1)), (TRIANGLE, (0.3, 0.5))]
)
def test_least_squares_reaches_the_bound_inside_the_hull(anchors, point):
    random, sigma_m, trials = np.random.default_rng(1), 0.033, 5000
    arrivals = random.normal(
        np.linalg.norm(anchors - point, axis=1), sigma_m, (trials, len(anchors))
    )
    arrivals += random.uniform(-50, 50, (trials, 1))
    states = np.tile([*anchors.mean(axis=0), 0], (trials, 1))
    for _ in range(8):
        offsets = states[:, None, :-1] - anchors
        ranges = np.linalg.norm(offsets, axis=2, keepdims=True)
        m = np.concatenate([offsets / ranges, np.ones_like(ranges)], axis=2)
        misfit = arrivals[:, :, None] - ranges - states[:, None, -1:]
        states += np.linalg.solve(m.swapaxes(1, 2) @ m, m.swapaxes(1, 2) @ misfit)[:, :, 0]
    rmse_m = np.sqrt(np.mean(np.sum((states[:, :-1] - point) ** 2, axis=1)))
    assert rmse_m / bound_m(anchors, point, sigma_m)[0] == pytest.approx(1, abs=0.05)


def test_the_command_gives_the_known_bound_in_the_centre_of_an_octahedron(plan):
    result = plan(np.vstack([np.eye(3), -np.eye(3)]) * 4, "--at", "0,0,0", "--sigma", 0.1)
    assert result["tdoa_m"] == result["toa_m"] == pytest.approx(0.1 * 1.5**0.5)
    assert result["toa_synchronized_m"] == pytest.approx(0.1 * 1.5**0.5)


def test_in_the_anchors_plane_only_the_2d_bound_exists(plan):
    assert plan(SQUARE[:4], "--at", "3,3,2.5")["tdoa_m"] is None
    assert plan(SQUARE[:4], "--at", "3,3")["tdoa_m"] == pytest.approx(0.033)


@pytest.mark.parametrize(
    ("anchors", "options", "words"),
    [
        (SQUARE, (), "layout is flat"),
        (ROOM, ("--room", "-6,-5,0,12,2,6"), "corner at x = 10.2, y = -4.3 is poorly covered"),
        (SQUARE[:3], (), "Too few anchors"),
        (SQUARE[:1], (), "Too few anchors"),
        (SQUARE[:3], ("--2d",), "no spare anchor"),
        (np.array([[n, 0, n % 2] for n in range(5)]), (), "in a line"),
    ],
)
def test_what_is_weak_is_said_in_words(plan, tmp_path, anchors, options, words):
    assert words in " ".join(plan(anchors, *options, "--out", tmp_path / "a.html")["weaknesses"])
    assert words in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_eight_suggested_anchors_beat_the_papers_from_the_walls_and_ceiling(plan, tmp_path):
    result = plan(ROOM, "--suggest", 8, "--save", tmp_path / "new.toml")
    assert result["weaknesses"] == result["suggested"]["weaknesses"] == []
    assert result["suggested"]["mean_vertical_m"] < 0.95 * result["mean_vertical_m"]
    assert result["suggested"]["mean_horizontal_m"] < result["mean_horizontal_m"]
    places, low, high = points_of(read_site(tmp_path / "new.toml")), ROOM.min(0), ROOM.max(0)
    assert len(places) == 8
    assert ((places >= low) & (places <= high)).all()
    assert ((places == high).any(axis=1) | (places == low)[:, :2].any(axis=1)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "give a SITE"),
        (("--room", "5,4,3", "--suggest", 2), "--suggest 2: expected 4 to 32"),
        (("--room", "5000,4000,3000", "--suggest", 6), "from the origin; is it in metres?"),
        (("--at", "1,nan,2"), "--at '1,nan,2': expected X,Y,Z"),
        (("--sigma", 0), "--sigma 0"),
    ],
)
def test_a_bad_option_is_named(owl, options, message):
    done = owl("plan", *options)
    assert done.code == 1
    assert message in done.err


def test_the_example_shows_that_a_known_clock_helps_only_outside_the_hull(tmp_path, capsys):
    example = Path(__file__).parents[3] / "examples" / "paper_figure_3.py"
    runpy.run_path(example)["main"](tmp_path / "figure.html")
    words = [line.split() for line in capsys.readouterr().out.splitlines()]
    (inside, outside), (known_inside, known_outside) = ((float(w[-8]), float(w[-3])) for w in words)
    assert inside == pytest.approx(known_inside, rel=0.1)
    assert outside > 5 * known_outside
    assert (tmp_path / "figure.html").read_text(encoding="utf-8").count('class="figure"') == 2
