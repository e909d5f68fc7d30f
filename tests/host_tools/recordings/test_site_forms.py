"""Sites and distances as users of other systems have them."""

import json
import math
import pickle
from itertools import combinations, cycle
from pathlib import Path
from types import SimpleNamespace

import pytest

from host_tools.errors import OwlError
from host_tools.recordings.measurements import read_distances
from host_tools.recordings.site import read_site, write_site

CASES = Path(__file__).with_name("cases")
NAMES = {
    "hex-ids.csv": ["0x1782", "0x1783", "0x1784", "0x1785"],
    "wide-ids.csv": ["7001", "7002", "7003", "7004"],
    "named-ids.csv": ["A0", "A1", "A2", "A3"],
}
PLACES = [(0, 0, 0.2), (6, 0, 2.6), (6, 5, 0.2), (0, 5, 2.6)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(text, name="site.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def site_of(names):
    rows = (f"{name},{x},{y},{z}\n" for name, (x, y, z) in zip(names, PLACES, strict=True))
    return file("id,x,y,z\n" + "".join(rows))


def numbers(site):
    return {str(id_): int(id_) for id_ in site.anchors}


def tdoas_of(site, tag=(2, 2, 1)):
    ids, places = list(site.anchors), site.positions_m
    pairs = zip(range(100), cycle(zip(ids, ids[1:] + ids[:1], strict=True)))
    rows = (
        f"{i * 0.004:.3f},{a},{b},{math.dist(tag, places[b]) - math.dist(tag, places[a]):.3f}\n"
        for i, (a, b) in pairs
    )
    return file("t,a,b,d\n" + "".join(rows), "tdoas.csv")


@pytest.mark.parametrize("case", NAMES)
def test_plan_and_survey_show_ids_as_they_were_written(case, owl):
    names, site = NAMES[case], read_site(CASES / case)
    assert owl("plan", CASES / case, "--out", "plan.html").code == 0
    assert all(f"<td>{name}</td>" in Path("plan.html").read_text("utf-8") for name in names)
    pairs = combinations(site.positions_m.items(), 2)
    rows = "".join(f"{b},{a},{math.dist(p, q)}\n" for (a, p), (b, q) in pairs)
    file("a,b,distance\n" + rows, "distances.csv")
    result = owl("survey", "distances.csv", "--site", CASES / case, "--out", "new.toml", "--json")
    assert list(json.loads(result.out)["anchors"]) == names
    new = read_site(Path("new.toml"))
    assert numbers(new) == dict(zip(names, range(4), strict=True))
    assert all(math.dist(new.positions_m[i], site.positions_m[i]) < 0.01 for i in range(4))


@pytest.mark.parametrize("case", NAMES)
def test_a_table_with_such_ids_is_replayed(case, owl):
    table = tdoas_of(read_site(CASES / case))
    table.write_text(table.read_text() + f"0.4,{NAMES[case][0]},0xBEEF,1\n")
    result = owl("replay", table, "--site", CASES / case, "--out", "track.csv")
    assert "anchor 0xBEEF is unknown" in result.err
    last = Path("track.csv").read_text().splitlines()[-1].split(",")
    assert math.dist(map(float, last[1:4]), (2, 2, 1)) < 0.15
    logged = {row.split(",")[1] for row in Path("track.anchors.csv").read_text().splitlines()[1:]}
    assert logged == set(NAMES[case])


def test_a_name_stays_text_in_a_page_and_an_anchor_log_is_no_track(owl):
    site = site_of(["<b>door</b>", "Küche", "desk & co", "wall"])
    assert owl("replay", tdoas_of(read_site(site)), "--site", site, "--out", "track.csv").code == 0
    assert owl("report", "track.csv", "--out", "page.html").code == 0
    page = Path("page.html").read_text("utf-8")
    assert "<td>&lt;b&gt;door&lt;/b&gt;</td>" in page and "<td>Küche</td>" in page
    assert "b>door" not in page
    for arguments in (["track.anchors.csv"], ["track.csv", "--truth", "track.anchors.csv"]):
        result = owl("report", *arguments, "--out", "page.html")
        assert result.code == 1 and "is an anchor log" in result.err


@pytest.mark.parametrize(
    "names, expected",
    [
        ("A4 A1 A3 A2", [4, 1, 3, 2]),
        ("0x1785 0x1782 0x01 0", [3, 2, 1, 0]),
        ("1E10 4A2F 1782 DW5B01", [1, 2, 0, 3]),
        ("101 102 5 104", [0, 1, 5, 2]),
    ],
)
def test_deploy_says_how_ids_map_to_the_boards_numbers(names, expected, owl, monkeypatch):
    def deploy(port, config, *_):
        deployed.append(config)
        return SimpleNamespace(
            firmware="", copied=[], unchanged=0, backups={}, kept=[], start_up=""
        )

    deployed, names = [], names.split()
    monkeypatch.setattr("host_tools.board.deploy.deploy", deploy)
    site = site_of(names)
    assert numbers(read_site(site).on_air()) == dict(zip(names, expected, strict=True))
    result = owl("deploy", "--site", site, "--anchor", names[1], "--port", "x", "--board", "pico")
    assert f"{names[1]} is {expected[1]}" in result.out
    assert (deployed[0]["id"], deployed[0]["position_mm"]) == (expected[1], [6000, 0, 2600])


@pytest.mark.parametrize(
    "text",
    [
        "0x1782,0,0,1\ndoor,4,0,2\n",
        "0x1782: {x: 0, y: 0, z: 1}\ndoor:\n  x: 4\n  y: 0\n  z: 2\n",
        "[[anchor]]\nid = 0x1782\nposition_m = [0, 0, 1]\n"
        '[[anchor]]\nid = "door" # mine\nposition_m = [4, 0, 2]\n',
    ],
)
def test_names_survive_every_form_of_a_site(text):
    site = pickle.loads(pickle.dumps(read_site(file(text, "site"))))
    for name in ("again.toml", "again.csv"):
        write_site(Path(name), site)
        again = read_site(Path(name))
        assert numbers(again) == {"0x1782": 0, "door": 1}
        assert again.positions_m == {0: (0, 0, 1), 1: (4, 0, 2)}
    assert ("# mine" in Path("again.toml").read_text()) == ("# mine" in text)


@pytest.mark.parametrize("names", ["0x1782 6018 a b", "A0 a0 b c"])
def test_two_spellings_of_one_id_are_a_duplicate(names):
    with pytest.raises(OwlError, match="line 3: anchor .* is already on line 2"):
        read_site(site_of(names.split()))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("id,x,y,z\nA0,0,0,1\nTotal,0,0,2\n", "line 3: id is 'Total'"),
        ("A0,,0,1\nA1,4,0,2\nA2,4,4,2\n", "has no header"),
    ],
)
def test_a_sum_is_no_anchor_and_a_damaged_row_no_title(text, cause):
    with pytest.raises(OwlError, match=cause):
        read_site(file(text))


def test_an_id_goes_before_a_name():
    assert numbers(read_site(file("name,anchor,x,y,z\ndoor,3,0,0,1\n"))) == {"3": 3}


def test_a_util_survey_gives_its_positions(owl):
    assert read_site(CASES / "util-survey.txt").positions_m == dict(enumerate(PLACES))
    assert owl("plan", CASES / "util-survey.txt").code == 0


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "no-z.csv").read_text(),
        "".join(f"{i}: {{x: {i // 2 * 3}, y: {i % 2 * 2}}}\n" for i in range(4)),
        "".join(
            f"[[anchor]]\nid = {i}\nposition_m = [{i // 2 * 3}, {i % 2 * 2}]\n" for i in range(4)
        ),
    ],
)
def test_a_site_without_z_serves_a_plan_in_2d_only(text, owl):
    site = file(text, "site")
    flat = file("id,x,y,z\n0,0,0,0\n1,3,0,0\n2,3,2,0\n3,0,2,0\n")
    got, expected = (
        owl("plan", each, "--2d", "--at", "1,1", "--json").out for each in (site, flat)
    )
    assert json.loads(got)["tdoa_m"] == pytest.approx(json.loads(expected)["tdoa_m"])
    result = owl("plan", site)
    assert result.code == 1 and "height as z" in result.err and "--2d" in result.err


@pytest.mark.parametrize("case, sides", [("from-id", [3, 5, 4]), ("distance-matrix", [6.46, 7.81])])
def test_the_surveyed_positions_have_the_tables_distances(case, sides, owl):
    assert owl("survey", CASES / f"{case}.csv", "--out", "site.csv").code == 0
    pairs = combinations(read_site(Path("site.csv")).positions_m.values(), 2)
    assert [math.dist(*pair) for pair in pairs][: len(sides)] == pytest.approx(sides, abs=0.02)


@pytest.mark.parametrize(
    "text",
    [
        ",A0,A1,A2\nA0,,3,5\nA1,,,4\nA2,,,\n",
        "Tape\nid [cm];2;1;0\n0;500;300;-\n1;400;-;300\n2;-;400;500\n",
        "   0  1  2\n0  0  0  0\n1  3  0  0\n2  5  4  0\n",
        "0.0 3.0 5.0\n3.0 0.0 4.0\n5.0 4.0 0.0\n",
        "source,target,distance\nA0,A1,3\nA1,A2,4\nA0,A2,5\n",
        "0,1,3\n1,2,4\n2,0,5\n",
        "Tape distances 2024\n0 1 3\n1 2 4\n2 0 5\n",
        "Tape distances 2024\na,b,distance\n0,1,3\n1,2,4\n2,0,5\n",
    ],
)
def test_each_form_of_distances_gives_the_same(text):
    found = {(min(a, b), max(a, b), m) for a, b, m in read_distances(file(text))}
    assert found == {(0, 1, 3), (1, 2, 4), (0, 2, 5)}


def test_the_deep_locator_is_refused_in_one_line(owl):
    result = owl("deploy", "--tag", "--site", CASES / "deep-locator.toml", "--port", "unused")
    assert (result.code, result.err.count("\n")) == (1, 1) and "nested too deeply" in result.err


@pytest.mark.parametrize(
    "line, cause",
    [
        ("a." * 30_000 + "a = 1", "line 2: a key is nested too deeply"),
        ("tag = {" + "'a' . " * 9000 + "a = 1}", "line 2: a key is nested too deeply"),
        ("tag.locator.x = " + "[" * 200 + "]" * 200, "nested too deeply"),
        ("network = 0x" + "f" * 9000, "far too large"),
        ('name = """\n[' + " " * 60_000 + "\n" + "a." * 99 + '"""\nnetwork = -1', "network is -1"),
    ],
    ids=["key", "quoted key", "lists", "number", "text"],
)
def test_pathological_toml_is_refused_at_once(line, cause):
    with pytest.raises(OwlError, match=cause):
        read_site(file(f"version = 1\n{line}\n[[anchor]]\nid = 0\nposition_m = [0, 0, 0]\n"))
