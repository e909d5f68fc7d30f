import numpy as np
import pytest

from tests.device.broadcasts import ROOM, Broadcasts, circling, resting
from tests.device.estimation.runs import run

CASES = [("paper-tdoa", "owl"), ("paper-toa", "owl"), ("paper-tdoa", "tdoa")]


@pytest.mark.parametrize(("estimator", "protocol"), CASES)
def test_they_follow_a_tag_within_32_bits(estimator, protocol):
    air = Broadcasts(ROOM, circling(2, 1), noise_m=0.018)
    track = run(air, 3, protocol, estimator=estimator, runtime="checked")
    assert track.valid[track.between(0.5)].all()
    assert track.rmse_m(0.5) < 0.08


def test_the_tdoa_filter_has_the_covariance_of_correlated_tdoas():
    """The steady state of a batch update with R = sigma^2 (I + 1 1'), worked in floats."""
    at = np.array([1.0, -3.0, 1.0])
    units = (at - ROOM) / np.linalg.norm(at - ROOM, axis=1, keepdims=True)
    H = units[1:] - units[0]
    R = (0.8e-9 * 299_792_458) ** 2 * (np.eye(7) + 1)
    P = np.eye(3)
    for _ in range(100):
        P = np.linalg.inv(np.linalg.inv(P + 0.2**2 * np.eye(3)) + H.T @ np.linalg.solve(R, H))
    track = run(Broadcasts(ROOM, resting(*at), noise_m=0.001), 3, estimator="paper-tdoa")
    # The reported sigma also holds the process noise of the set that is being gathered.
    assert track.sigma[-1] == pytest.approx(np.sqrt(np.diag(P) + 0.2**2), rel=0.03)


def test_the_toa_filter_refuses_ready_made_tdoas():
    with pytest.raises(ValueError, match="one-way frames"):
        run(Broadcasts(ROOM, resting(0, 0, 1)), 1, "tdoa", estimator="paper-toa")
