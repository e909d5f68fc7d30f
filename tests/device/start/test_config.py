import json

import pytest

from device.start.config import check_wiring, complete, load
from device.start.presets import PRESETS, parse_pins

ANCHOR = {"role": "anchor", "id": 3, "position_mm": [1, 2, 3]}


def test_defaults_and_the_presets_pins_are_filled_in():
    given = {"role": "tag", "board": "pico", "network": 7, "pins": {"cs": 13}}
    config = complete(given)
    assert config["schedule"] == {"slot_us": 1000, "round_slots": 10, "sync": "kalman"}
    assert (config["pins"]["cs"], config["pins"]["sck"]) == (13, 18)
    assert config["locator"] == {"network": 7}
    assert given["pins"] == {"cs": 13}
    assert complete(config) == config


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([], "must be a table"),
        ({}, "role must be one of anchor, tag"),
        ({"role": ["tag"]}, "role must be one of"),
        ({"role": "tag", "version": 2}, "version is 2, but this Owl reads 1"),
        ({"role": "tag", "netwrok": 2}, "unknown key netwrok"),
        ({"role": "tag", "id": 2}, "unknown key id"),
        ({"role": "tag", "network": True}, "network must be a whole number"),
        ({"role": "tag", "board": "uno"}, "board must be one of .*pico"),
        ({"role": "tag", "board": "pico", "pins": {"cs": 18}}, "are both pin 18"),
        ({"role": "tag", "pins": {"cs": 1.5}}, "pins.cs must be a number or a name"),
        ({"role": "tag", "pins": {"chipselect": 1}}, "unknown key pins.chipselect"),
        ({"role": "tag", "locator": {"protocol": "tdoa"}}, "protocol must be one of loco, owl"),
        ({"role": "tag", "imu": True}, "imu must be a table"),
        ({"role": "tag", "watchdog_ms": 100}, "watchdog_ms must be .* 2000 to 8000"),
        ({"role": "tag", "schedule": {"sync": "pll"}}, "schedule.sync must be one of"),
        ({"role": "tag", "schedule": {"slot_us": 9000, "round_slots": 30}}, "at most 200 ms"),
        ({"role": "anchor", "id": 31, "schedule": {"slot_us": 8000}}, "at most 200 ms"),
        (ANCHOR | {"id": 32}, "id must be .* 0 to 31"),
        (ANCHOR | {"position_mm": [1, 2]}, r"position_mm must be \[x, y, z\]"),
        (ANCHOR | {"position_mm": [1.5, 2, 3]}, "position_mm must be a whole number"),
    ],
)
def test_a_fault_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        complete(given)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "owl.json is missing: the board must be deployed again"),
        ("{", "owl.json is not valid JSON"),
        (json.dumps(ANCHOR | {"id": -1}), "owl.json: id must be"),
        (json.dumps(ANCHOR), "owl.json: name a board preset, or give the pins spi, cs, irq, rst"),
    ],
)
def test_loading_names_the_file(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "owl.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load(str(tmp_path / "owl.json"))


def test_custom_pins_must_cover_what_is_fitted():
    pins = parse_pins("spi=1,cs=X5,irq=X4,rst=X3")
    assert check_wiring(complete({"role": "tag", "pins": pins}))["pins"] == pins
    with pytest.raises(ValueError, match="give the pins i2c, uart"):
        check_wiring(complete({"role": "tag", "pins": pins, "imu": {}, "mavlink": {}}))


@pytest.mark.parametrize("board", sorted(set(PRESETS) - {"custom"}))
def test_a_preset_wires_every_part_to_a_pin_of_its_own(board):
    config = {"role": "tag", "board": board, "imu": {}, "barometer": {}, "mavlink": {}}
    assert "miso" in check_wiring(complete(config))["pins"]


def test_the_picos_pins_can_carry_their_buses():
    # The RP2040's function table repeats every four pins.
    pins = parse_pins(PRESETS["pico"])
    assert [pins[name] % 4 for name in ("miso", "sck", "mosi")] == [0, 2, 3]
    assert {pins[name] // 8 % 2 for name in ("miso", "sck", "mosi")} == {pins["spi"]}
    assert [pins[name] % 4 for name in ("sda", "scl")] == [2 * pins["i2c"], 2 * pins["i2c"] + 1]
    assert [pins[name] % 4 for name in ("tx", "rx")] == [0, 1]
    assert (pins["tx"] + 4) // 8 % 2 == pins["uart"]
