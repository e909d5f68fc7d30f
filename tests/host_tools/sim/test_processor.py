"""What a scenario's [processor] makes boards pay."""

import pytest

from device.start.presets import PRESETS
from host_tools.errors import OwlError
from host_tools.sim.processor import Processor, profile
from host_tools.sim.scenario_toml import parse_scenario
from host_tools.sim.simulation import Simulation
from host_tools.sim.world import World


def boards(tmp_path, text):
    return Simulation(parse_scenario(tmp_path / "a.toml", f'base = "paper-room"\n{text}')).boards


def transfer_us(board):
    """Of 21 bytes, less their time on the wire."""
    board.chip.power_on(board.now_s)
    board.spi.init(baudrate=2_625_000)
    board.cs(0)
    start_s = board.now_s
    board.spi.write(b"\x11" + bytes(20))
    return (board.now_s - start_s) * 1e6 - 64


def test_every_node_pays_for_each_transfer(tmp_path):
    for board in boards(tmp_path, "[processor]\nspi_transfer_us = 45").values():
        assert transfer_us(board) == pytest.approx(45)


def test_a_node_may_have_its_own(tmp_path):
    found = boards(
        tmp_path,
        """processor = { board = "esp32-uwb" }
        anchor = [
          { id = 1, processor = { spi_transfer_us = 90 } },
          { id = 2, processor = { board = "pico" } },
        ]
        tag = [{ position_m = [0, 0, 1], processor = { board = "pyboard" } }]""",
    )
    costs_us = [transfer_us(found[name]) for name in ("anchor0", "anchor1", "anchor2", "tag")]
    assert costs_us == pytest.approx([28, 90, 4.3, 12], abs=0.1)
    assert found["anchor1"].call_s == found["anchor0"].call_s < found["anchor2"].call_s


def test_every_preset_of_a_real_board_has_a_profile():
    assert [name for name in PRESETS if profile(name) == Processor()] == ["custom"]


def test_one_frame_in_nine_costs_a_tag_a_prediction_too():
    board, costs_us = World().add_board("tag", (0, 0, 0)), []
    for _ in range(18):
        start_s = board.now_s
        board.work_on_frame()
        costs_us.append(round((board.now_s - start_s) * 1e6))
    assert sorted(costs_us) == [226] * 16 + [577] * 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("spi_transfer_us = -1", "line 3: spi_transfer_us is .*0 to 1000"),
        ("spi_us = 28", "spi_us"),
        ('board = "uno"', "uno"),
    ],
)
def test_mistakes_are_named(tmp_path, line, cause):
    with pytest.raises(OwlError, match=cause):
        boards(tmp_path, f"[processor]\n{line}")
