"""The algebra and the geometry against numpy, with every intermediate held to 32 bits."""

from array import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device.estimation import layout
from device.estimation.settings import complete
from tests.runtimes import device_on


def kernels(name):
    return device_on("checked").module("device.estimation." + name)


def new_filter(**given_settings):
    return kernels("filter").Filter(complete(given_settings))


def random_covariance(w, seed):
    """Fill P with strongly correlated states whose sigmas range from 3 cm to the limit."""
    rng, count = np.random.default_rng(seed), w[layout.STATES]
    factor = rng.normal(size=(count, count + 3))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    factor *= np.exp(rng.uniform(np.log(0.03), np.log(3.99), (count, 1)))
    for at, value in enumerate((factor @ factor.T)[np.tril_indices(count)]):
        w[layout.P + at] = round(value * 2**24)
    return rng


def covariance(w):
    count = w[layout.STATES]
    lower = np.zeros((count, count))
    lower[np.tril_indices(count)] = w[layout.P : layout.P + count * (count + 1) // 2]
    return (lower + np.tril(lower, -1).T) / 2**24


@pytest.mark.parametrize("seed", range(20))
def test_an_update_is_the_textbook_one(seed):
    w = new_filter().w
    rng = random_covariance(w, seed)
    P, H = covariance(w), np.zeros(17)
    H[:3] = rng.uniform(-1.15, 1.15, 3)
    plus, minus, extra = (int(state) for state in rng.choice(range(3, 17), 3, replace=False))
    H[plus], H[minus], H[extra] = 1, -1, 0.75
    w[layout.H : layout.H + 3] = array("i", (round(h * 2**14) for h in H[:3]))
    predicted = kernels("kalman").project(w, plus, minus)
    predicted = kernels("terms").add_term(w, extra, 3 << 13, predicted)
    assert predicted / 2**20 == pytest.approx(H @ P @ H, rel=1e-3)

    assert kernels("kalman").correct(w, 1 << 15, predicted, 1 << 18)
    S = H @ P @ H * (1 + 1 / 128) + 0.25
    assert np.array(w[:17]) / 65536 == pytest.approx(P @ H / S * 0.5, rel=0.01, abs=2e-4)
    sigmas = np.sqrt(np.diag(P))
    error = covariance(w) - (P - np.outer(P @ H, P @ H) / S)
    assert np.abs(error / np.outer(sigmas, sigmas)).max() < 0.01
    assert np.linalg.eigvalsh(covariance(w)).min() > 0


@pytest.mark.parametrize(("target", "source"), [(0, 3), (5, 2), (9, 9), (15, 16), (16, 0)])
def test_coupling_two_states_is_f_p_f_transposed(target, source):
    w = new_filter().w
    random_covariance(w, target)
    P, F = covariance(w), np.eye(17)
    F[target, source] -= 0.25
    kernels("kalman").couple(w, target, source, -(1 << 13))
    assert covariance(w) == pytest.approx(F @ P @ F.T, abs=1e-6)


def test_a_matrix_that_is_no_covariance_is_reported_and_not_clamped():
    w = new_filter().w
    w[layout.P], w[layout.P + 1], w[layout.P + 2] = 1 << 20, 1 << 24, 1 << 20
    w[layout.H] = 1 << 14
    assert not kernels("kalman").correct(w, 0, kernels("kalman").project(w, 17, 17), 1 << 10)


@settings(max_examples=300)
@given(
    st.tuples(*[st.integers(-1_100_000, 1_100_000)] * 3),
    st.tuples(*[st.integers(-(2000 << 16), 2000 << 16)] * 3),
    st.integers(0, 24),
    st.integers(0, 5000 << 16),
)
def test_distance_and_direction_hold_from_the_antenna_to_kilometres(anchor_mm, far, zoom, last):
    estimator = new_filter(anchors_mm=[[7, *anchor_mm]])
    w, anchors = estimator.w, kernels("anchors")
    record = anchors.find(w, estimator.site, 7, 0)
    assert np.array(w[record + 1 : record + 4]) / 65.536 == pytest.approx(anchor_mm, abs=0.5)
    line = np.array([(far[axis] - w[record + 1 + axis]) >> zoom for axis in range(3)])
    for axis in range(3):
        w[axis] = w[record + 1 + axis] + int(line[axis])
    w[record + layout.DISTANCE] = last
    length = np.linalg.norm(line)
    assert anchors.sight(w, estimator.site, record, 1) == pytest.approx(length, abs=3, rel=1e-7)
    if length > 1 << 13:
        assert np.array(w[layout.H : layout.H + 3]) / 2**14 == pytest.approx(
            line / length, abs=1e-3
        )


def test_the_calibrated_bias_lengthens_the_predicted_path():
    c = [120, -300, 50, 8000, -70, 210, -8000, 33, -140]
    estimator = new_filter(anchors_mm=[[1, 0, 0, 0]], bias_mm=[[1, *c]])
    w, anchors = estimator.w, kernels("anchors")
    w[0], w[1], w[2] = 2 << 16, -3 << 16, 6 << 16
    x, y, z = 2 / 7, -3 / 7, 6 / 7
    bias_m = np.dot(c, [1, x, y, z, x * x - y * y, x * y, z * z, x * z, y * z]) / 1000
    path = anchors.sight(w, estimator.site, anchors.find(w, estimator.site, 1, 0), 1)
    assert path / 65536 == pytest.approx(7 + bias_m, abs=0.002)


def test_fading_a_block_of_states_is_f_p_f_transposed():
    w = new_filter().w
    random_covariance(w, 1)
    P, F = covariance(w), np.diag([1] * 6 + [0.75] * 8 + [1] * 3)
    kernels("kalman").fade(w, 6, 14, 1 << 13)
    assert covariance(w) == pytest.approx(F @ P @ F.T, abs=1e-6)
