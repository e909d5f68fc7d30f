import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from host_tools.api import OwlError, replay
from tests.usd_logs import flight, position_m, site_table, usd_log


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    (folder / "log").write_bytes(usd_log(flight(3)))
    (folder / "site.csv").write_text(site_table())
    return folder


@pytest.fixture(scope="module")
def track(folder):
    return replay(str(folder / "log"), folder / "site.csv", imu=False)


def test_the_arrays_are_the_commands_track(owl, folder, track):
    out = folder / "track.csv"
    owl("replay", folder / "log", "--site", folder / "site.csv", "--no-imu", "--out", out)
    columns = track.t_s, track.position_m, track.velocity_m_s, track.sigma_m, track.valid
    assert np.column_stack(columns) == pytest.approx(
        np.loadtxt(out, delimiter=",", skiprows=1), abs=1e-5
    )
    assert np.isnan(track.attitude_wxyz).all()


def test_the_error_is_the_same_against_an_array_or_the_logs_own_poses(folder, track):
    truth = np.array([(t_s, *position_m(t_s)) for t_s in track.t_s])
    errors_m = np.linalg.norm(track.position_m - truth[:, 1:], axis=1)[track.valid]
    assert track.error(truth).rmse_m == pytest.approx(np.sqrt(np.mean(errors_m**2)))
    assert track.error(folder / "log").rmse_m == pytest.approx(track.error(truth).rmse_m, abs=0.003)
    assert track.error(folder / "log", lever_m=(0, 0, 2)).vertical_m == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "truth", [[1, 2, 3], [[1073, 0, 0, np.nan]], [[1074, 0, 0, 0], [1073, 0, 0, 0]], [[5, 0, 0, 0]]]
)
def test_a_truth_that_cannot_be_compared_is_refused(track, truth):
    with pytest.raises(OwlError, match="truth"):
        track.error(truth)


def test_the_example_passes():
    example = Path(__file__).parents[2] / "examples" / "test_my_flights.py"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", example]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


@pytest.mark.filterwarnings("ignore:.*no fix is valid")
def test_the_imu_gives_an_attitude_and_the_papers_preset_another_track(folder, track):
    ours = replay(folder / "log", folder / "site.csv")
    papers = replay(folder / "log", folder / "site.csv", estimator="paper-inertial")
    for inertial in (ours, papers):
        assert np.linalg.norm(inertial.attitude_wxyz[-1]) == pytest.approx(1, abs=0.001)
        assert inertial.position_m[-1] == pytest.approx(track.position_m[-1], abs=0.3)
    assert (ours.sigma_m[-1] != papers.sigma_m[-1]).all()
