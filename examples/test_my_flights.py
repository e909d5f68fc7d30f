"""Replay tests as you would write them for your own flights: `pytest examples/test_my_flights.py`.

The flight here is simulated, so that the example runs anywhere. Point `flight` at a folder with
a trace from `owl capture` and the truth from your motion capture.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from host_tools.api import replay


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    (folder / "short.toml").write_text('base = "paper-room"\nduration_s = 2\n')
    owl = Path(sys.executable).with_name("owl")
    subprocess.run([owl, "simulate", folder / "short.toml", "--out", folder], check=True)
    return folder


@pytest.fixture(scope="module")
def track(flight):
    return replay(flight / "trace.owl")


def test_the_track_follows_the_truth(flight, track):
    accuracy = track.error(flight / "truth.csv")
    assert accuracy.rmse_m < 0.10
    assert accuracy.in_3_sigma > 0.9


def test_the_fix_comes_quickly_and_stays(track):
    assert track.valid[track.t_s > track.t_s[0] + 1].all()


def test_the_position_never_jumps(track):
    steps_m = np.linalg.norm(np.diff(track.position_m[track.valid], axis=0), axis=1)
    assert steps_m.max() < 0.3
