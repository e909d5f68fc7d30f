"""Survey and calibration through the real anchor and tag code, on simulated radios."""

import json

import numpy as np
import pytest

from host_tools.analysis.observations import recorded_tdoas
from host_tools.board.configure import checked
from host_tools.board.deploy import deploy
from host_tools.recordings.events import METRES_PER_TICK
from host_tools.recordings.formats import open_recording
from host_tools.recordings.site import read_site
from host_tools.sim.virtual_board.hardware import Fault
from tests.boards import running_board, terminal
from tests.host_tools.analysis.rooms import ROOM, aligned_rms_m
from tests.runtimes import needs_micropython

FAULTS = """
[[fault]]
kind = "split"
nodes = ["anchor2"]
others = ["anchor5"]
[[fault]]
kind = "obstruct"
nodes = ["anchor1"]
others = ["anchor4"]
delay_m = 1.5
"""
DELAY_ERRORS_M = [0.6, -0.6, 0.31, 0.0, -0.17, 0.45, -0.52, 0.08]


@pytest.fixture
def simulated(owl, tmp_path):
    def run(text):
        (tmp_path / "room.toml").write_text(f'base = "paper-room"\nduration_s = 1\n{text}')
        done = owl("simulate", tmp_path / "room.toml", "--out", tmp_path)
        assert done.code == 0, done.err
        return tmp_path / "trace.owl"

    return run


@pytest.mark.parametrize(
    ("faults", "rejected"), [("", []), (FAULTS, [[1, 4]])], ids=["clean", "faults"]
)
def test_the_papers_room_is_surveyed_from_a_tags_trace(owl, simulated, tmp_path, faults, rejected):
    done = owl("survey", simulated(faults), "--out", tmp_path / "found.toml", "--json")
    assert json.loads(done.out)["rejected"] == rejected
    assert aligned_rms_m(read_site(tmp_path / "found.toml")) < 0.05


def test_antenna_delays_are_recovered_and_then_right(owl, simulated, tmp_path):
    def calibrated(ticks):
        trace = simulated(
            "".join(
                f"[[anchor]]\nid = {n}\nantenna_delay_error_m = {error_m}\n"
                f"antenna_delay_ticks = {ticks[n]}\n"
                for n, error_m in enumerate(DELAY_ERRORS_M)
            )
        )
        owl("calibrate", trace, "--site", tmp_path / "site.toml", "--out", tmp_path / "new.toml")
        site = read_site(tmp_path / "new.toml")
        return np.array(
            [site.anchor_config(n)["radio"]["rx_antenna_delay_ticks"] for n in range(8)]
        )

    first = calibrated([16436] * 8)
    for ticks in (first, calibrated(first)):
        assert (ticks - 16436) * METRES_PER_TICK == pytest.approx(DELAY_ERRORS_M, abs=0.02)


def test_the_tdoas_taken_from_a_trace_are_those_of_the_geometry(simulated):
    trace = simulated("[[tag]]\nposition_m = [1, -1, 2]\nppm = 18\nwrap_at_s = 0.7")
    tdoas, ranges_m = (
        list(recorded_tdoas(open_recording(trace), 1)),
        np.hypot.reduce(ROOM - [1, -1, 2], 1),
    )
    errors_m = [mm / 1000 - ranges_m[b] + ranges_m[a] for _, a, b, mm in tdoas]
    assert {tdoa.b for tdoa in tdoas} == set(range(8))
    assert np.sqrt(np.mean(np.square(errors_m))) < 0.07


@needs_micropython
def test_a_live_network_is_surveyed_through_a_boards_port(owl, tmp_path):
    with running_board(tmp_path / "flash", fault=Fault.EMPTY_ROOM) as board:
        deploy(board.port, checked({"role": "tag", "board": "stm32f4discovery"}))
    with running_board(tmp_path / "flash") as board:
        with terminal(board) as person:
            person.reboot()
            person.line_with("owl: ")
        done = owl("survey", "--port", board.port, "--seconds", 1, "--out", tmp_path / "site.csv")
    assert done.code == 0, done.err
    assert aligned_rms_m(read_site(tmp_path / "site.csv")) < 0.05
