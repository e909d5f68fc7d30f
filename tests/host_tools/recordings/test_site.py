import subprocess
import sys
from dataclasses import replace

import pytest

from device.estimation import settings
from device.start.config import complete
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.site import Site, SiteAnchor, read_site, write_site

FULL = """\
version = 1
name = "Lab"
network = 7
board = "pico"

[radio]
channel = 2  # the neighbours use 5

[schedule]
slot_us = 1500

[bounds]
min_m = [0, 0, 0]
max_m = [5.5, 5, 3]

[tag]
height_m = 0.25
locator = { max_sigma_mm = 300 }

# Over the door.
[[anchor]]
id = 0
position_m = [-1.5, 2.25, 0.3]
port = "COM3"
bias_m = [0.1, 0, 0, 0, 0, 0, 0, 0, -0.25]

[[anchor]]
id = 4
position_m = [4, 1.75, 2.5]
board = "pyboard"
antenna_delay_ticks = 16450
"""
POSITIONS = {0: (-1.5, 2.25, 0.3), 4: (4, 1.75, 2.5)}
ANCHOR = "[[anchor]]\nid = 0\nposition_m = [0, 0, 0]\n"


@pytest.fixture
def site_from(tmp_path):
    def read(text, name="site", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_site(tmp_path / name)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        FULL,
        "id,x,y,z\n4,4,1.75,2.5\n0,-1.5,2.25,0.3\n",
        "0:\n  x: -1.5\n  y: 2.25\n  z: 3e-1\n4: {Z: 2.5, y: 1.75, x: 4}\n",
    ],
    ids=["toml", "csv", "yaml"],
)
def test_every_form_is_recognised_by_its_content(site_from, text, encoding):
    assert site_from(text.replace("\n", "\r\n"), encoding=encoding).positions_m == POSITIONS


def test_an_anchor_gets_its_own_place_board_and_delay(site_from):
    config = complete(site_from(FULL).anchor_config(4))
    assert (config["id"], config["position_mm"]) == (4, [4000, 1750, 2500])
    assert (config["board"], config["network"]) == ("pyboard", 7)
    assert config["schedule"]["slot_us"] == 1500
    delays = {"tx_antenna_delay_ticks": 16450, "rx_antenna_delay_ticks": 16450}
    assert config["radio"] == {"channel": 2} | delays


def test_a_tag_gets_the_calibration_but_hears_the_positions(site_from):
    assert complete(site_from(FULL).tag_config())["locator"] == {
        "network": 7,
        "max_sigma_mm": 300,
        "height_mm": 250,
        "bounds_mm": [0, 0, 0, 5500, 5000, 3000],
        "bias_mm": [[0, 100, 0, 0, 0, 0, 0, 0, 0, -250]],
    }


def test_a_warehouse_far_from_the_origin_is_a_site_that_boards_take(site_from):
    corners = [(x, y, z) for x in (850, 1000) for y in (-1000, -880) for z in (0.5, 12)]
    anchors = (f"[[anchor]]\nid = {n}\nposition_m = {list(p)}\n" for n, p in enumerate(corners))
    bounds = "[bounds]\nmin_m = [800, -1100, 0]\nmax_m = [1100, -800, 15]\n"
    site = site_from(bounds + "".join(anchors))
    assert complete(site.anchor_config(5))["position_mm"] == [1_000_000, -1_000_000, 12_000]
    assert settings.complete(site.locator_settings())["bounds_mm"][3] == 1_100_000


def test_an_anchor_that_the_site_lacks_is_named(site_from):
    with pytest.raises(OwlError, match=r"site: has no anchor 3, only \[0, 4\]"):
        site_from(FULL).anchor_config(3)


def test_a_written_site_reads_back_equal(site_from, tmp_path):
    site = replace(site_from(FULL), path=None, name='A "quoted" \\ näme\n[[anchor]]')
    write_site(tmp_path / "copy.toml", site)
    assert read_site(tmp_path / "copy.toml") == site


@pytest.mark.parametrize(
    "text",
    [FULL, "# Over the door.\nanchor = [\n  { id = 0, position_m = [0, 0, 0] },\n]\n"],
    ids=["tables", "inline"],
)
def test_rewriting_a_site_keeps_its_comments(site_from, text):
    site = site_from(text, "site.toml")
    changed = replace(site.anchors[0], position_m=(1, 1, 1), sigma_m=0.02, bias_m=None)
    new = replace(site, anchors={0: changed, 9: SiteAnchor((2, 2, 2))})
    write_site(site.path, new)
    assert read_site(site.path) == new
    comments = [line[line.index("#") :] for line in text.splitlines() if "#" in line]
    assert all(comment in site.path.read_text() for comment in comments)


def test_a_csv_keeps_the_uncertainty_and_says_what_it_cannot_hold(site_from, tmp_path):
    plain = Site({1: SiteAnchor((1, 2, 3), sigma_m=0.04)})
    write_site(tmp_path / "plain.csv", plain)
    assert read_site(tmp_path / "plain.csv") == plain
    with pytest.warns(OwlWarning, match="positions alone"):
        write_site(tmp_path / "full.csv", site_from(FULL))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y,z\n1,0,0,0\n\n1,2,0,0\n", "line 4: anchor 1 is already on line 2"),
        ("1: {x: 0, y: 0, z: 0}\n1: {x: 2, y: 0, z: 0}\n", "line 2: anchor 1 is already on line 1"),
        (ANCHOR + ANCHOR, "line 4: anchor 0 is already on line 1"),
        ("id,x,y,z\n1,2,0,0\n2,2,0,0\n", "line 3: anchors 1 and 2 are at the same point"),
        ("id,x,y,z\n1,4300,0,300\n", "line 2: .* looks like millimetres"),
        ("id,x,y,z\n1,0,0,30\n2,80,0,250\n", "line 3: a height of 250 m .* centimetres"),
        ("id,x,y,z\n1,0,0,30\n2,430,0,30\n", "line 3: the nearest anchor is 430 m away"),
        ("id,x,y,z\n1,430,0,15\n2,430,0,95\n", "line 2: the anchors' heights differ by 80 m"),
        (FULL.replace("[5.5, 5, 3]", "[550, 500, 300]"), "line 14: max_m: a height of 300 m"),
        (FULL.replace('board = "pyboard"', 'port = "COM3"'), "line 27: .* the same port"),
        (
            FULL.replace("network", "netwrok"),
            "line 3: unknown key 'netwrok'; did you mean 'network'",
        ),
        (FULL.replace("channel", "chanel"), "line 7: unknown key 'chanel'; did you mean 'channel'"),
        (FULL.replace("_delay_ticks", "_delay"), "line 31: unknown key 'antenna_delay'"),
        (FULL.replace("channel = 2", "channel = 6"), "line 7: radio.channel must be one of"),
        (FULL.replace("max_sigma_mm", "sigma"), "line 18: .*sigma"),
        (FULL.replace('"pico"', '"pi"'), "line 4: unknown board 'pi'"),
        (FULL.replace("1500", "9000\nround_slots = 90"), "line 9: .* at most 200 ms"),
        (FULL.replace("[4, 1.75,", "[4, 1,75,"), "line 29: .* a list of 3 numbers"),
        (FULL.replace("[4, 1.75,", "[4, nan,"), "line 29: .* a finite number"),
        (FULL.replace("id = 4", "id = true"), "line 28: id is True"),
        (FULL.replace("id = 4\n", ""), "line 27: anchor.id is missing"),
        (FULL.replace("[5.5,", "[-1,"), "line 14: max_m must be above min_m"),
        (FULL.replace('"Lab"', "\u201cLab\u201d"), "line 2: .* use straight quotes"),
        (FULL.replace("version = 1", "version = 2\nnew = 1"), "is version 2, .* update Owl"),
        ("0:\n  x: 1\n  y: 2\n  zz: 3\n", "line 4: unknown key 'zz'; did you mean 'z'"),
        ("0:\n  x: 1\n  y: 2\n", "line 1: anchor 0 has no z"),
        ("0: {x: 1, y: 2, z: !!python/name:os.sep ''}\n", "line 1: z is empty"),
        ("version = 1\n", "has no anchors"),
        ("version = " + "[" * 5000, "is nested too deeply"),
        ("# padding\n" * 60_000, "too large"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_faulty_site_gets_file_line_and_cause(site_from, text, message):
    with pytest.raises(OwlError, match=f"site: {message}"):
        site_from(text)


def test_sites_and_tracks_need_no_heavy_library():
    script = (
        "import sys, host_tools.recordings.site, host_tools.recordings.track\n"
        "print(*{'numpy', 'scipy', 'yaml', 'tomlkit'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
