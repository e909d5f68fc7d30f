import pytest

from host_tools.board import payload
from host_tools.board.configure import TagOptions, checked, merged, tag_config
from host_tools.errors import OwlError
from host_tools.recordings.site import Site, SiteAnchor

SITE = Site({0: SiteAnchor((0, 0, 0), bias_m=(0.1,) + (0,) * 8), 1: SiteAnchor((4, 0, 2))})


def test_a_tags_options_and_the_sites_calibration_reach_its_configuration():
    options = TagOptions(estimator="paper-tdoa", height_m=0.25, loco=True, mavlink=True)
    config = checked(merged(tag_config(SITE, options), {"board": "pico"}))
    assert config["locator"] == {
        "network": 1,
        "protocol": "loco",
        "estimator": "paper-tdoa",
        "height_mm": 250,
        "anchors_mm": [[0, 0, 0, 0], [1, 4000, 0, 2000]],
        "bias_mm": [[0, 100] + [0] * 8],
    }
    assert not {"device.outputs", "device.roles.loco_input"} & set(payload.unused_modules(config))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--board pico", "give --tag, or --anchor ID --site SITE"),
        ("--board pico --anchor 1", "give --tag, or --anchor ID --site SITE"),
        ("--tag --pins spi=0,cs=1", "name a board preset, or give the pins irq, rst"),
        ("--tag --config radio.json", "channel"),
        ("--tag --board uno", "board must be one of"),
        ("--tag --board pico --pins cs", "pins.cs must be a number or a name"),
        ("--tag --board pico --pins spi_hz=99", "spi_hz must be"),
        ("--tag --board pico --estimator best", "estimator must be one of"),
        ("--tag --board pico --height nan", "--height nan"),
        ("--tag --board pico --config site.csv", "site.csv: line 1: not JSON"),
        ("--tag --board pico --config imu.json", "unknown key imu.speed"),
        ("--tag --board pico --config radio.json", "channel"),
        ("--tag --board pico --force --keep", "exclude each other"),
        ("--tag --anchor 0 --site site.csv", "exclude each other"),
        ("--anchor 7 --site site.csv --board pico", "site.csv: has no anchor 7"),
        ("--anchor 0 --site site.csv --board pico --imu", "are for a tag"),
        ("--site site.csv --board pico", "--port is for one board"),
    ],
)
def test_a_mistake_is_named_before_the_port_is_opened(owl, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.csv").write_text("id,x,y,z\n0,0,0,0\n1,4,0,2\n")
    (tmp_path / "imu.json").write_text('{"imu": {"speed": 1}}')
    (tmp_path / "radio.json").write_text('{"radio": {"channel": 6}}')
    result = owl("deploy", "--port", "no-such-port", *arguments.split())
    assert result.code == 1
    assert cause in result.err


@pytest.mark.parametrize("board", ["esp32-uwb-pro", "esp32-uwb-pro-display"])
def test_an_amplified_board_is_held_to_a_frame_a_millisecond(board):
    anchor = {"role": "anchor", "id": 0, "board": board}
    assert checked(anchor)["radio"] == {"amplifier_db": 13}
    with pytest.raises(OwlError, match="slot_us under 1000"):
        checked(anchor | {"schedule": {"slot_us": 750}})
    assert checked(anchor | {"schedule": {"slot_us": 750}, "radio": {"prf_mhz": 16}})


@pytest.mark.parametrize(
    ("board", "given", "chosen"),
    [
        ("pico", {}, {"rate_hz": 100, "filter_hz": 42}),
        ("pico", {"filter_hz": 20}, {"rate_hz": 100, "filter_hz": 20}),
        ("pico", {"rate_hz": 500}, {"rate_hz": 500}),
        ("pyboard", {}, {"rate_hz": 200, "filter_hz": 42}),
    ],
)
def test_a_deploy_chooses_an_imu_rate_unless_the_user_has(board, given, chosen):
    assert checked({"role": "tag", "board": board, "imu": given})["imu"] == chosen


def test_the_released_display_preset_still_takes_any_radio_settings():
    radio = {"rate_kbps": 850, "preamble_symbols": 256}
    assert checked({"role": "tag", "board": "esp32-uwb-display", "radio": radio})["radio"] == radio
