"""Other people's recordings in rooms with four to six anchors."""

import numpy as np
import pytest

from host_tools.api import replay

pytestmark = pytest.mark.filterwarnings("ignore::host_tools.errors.OwlWarning")


def errors_m(real_data, room, **options):
    """The track, and its errors over the axes that it promises."""
    folder = real_data / "rooms" / room
    track = replay(folder / "tdoa.csv", next(folder.glob("site.*")), **options)
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    true = np.column_stack([np.interp(track.t_s, truth[:, 0], axis) for axis in truth.T[1:4]])
    return track, np.linalg.norm((track.position_m - true)[:, : 2 if options else 3], axis=1)


def test_a_walk_among_five_anchors_is_valid_horizontally(real_data):
    track, errors = errors_m(real_data, "walk", horizontal=True)
    assert track.valid.mean() > 0.9
    assert np.sqrt(np.mean(errors[track.valid] ** 2)) < 0.25


def test_eight_measurements_a_second_give_a_fix_within_three(real_data):
    track, errors = errors_m(real_data, "sparse", height_m=0.8)
    assert track.t_s[track.valid][0] < 3
    assert errors[track.valid].max() < 1


@pytest.mark.parametrize("room", ["walk", "sparse"])
def test_no_fix_in_3d_is_valid_and_a_metre_wrong(real_data, room):
    track, errors = errors_m(real_data, room)
    assert errors[track.valid].max(initial=0) < 1
