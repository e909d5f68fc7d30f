"""The smoother alone, given made-up rows in place of a replay's."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from host_tools.recordings.events import Tdoa
from host_tools.smoothing import tuning
from host_tools.smoothing.banded import Chain
from host_tools.smoothing.smoother import Smoother
from tests.device.broadcasts import ROOM, Broadcasts, anchors_mm, circling

CIRCLE = circling(2, 1.5)


def feed(seconds, on_row, anchors=ROOM, replayed=CIRCLE, pause_s=None):
    """100 TDOAs and valid rows a second. From `pause_s` on, all is an hour later."""
    smoother = Smoother({"protocol": "tdoa", "anchors_mm": anchors_mm(anchors)}, on_row)
    air = Broadcasts(anchors, CIRCLE, slot_us=4000)
    while air.t_us < seconds * 1e6:
        tdoa = air.next_tdoa()
        t_us = air.t_us + 3_600_000_000 * (pause_s is not None and air.t_us > pause_s * 1e6)
        smoother.add_event(Tdoa(t_us, *tdoa))
        place = [round(65536 * metres) for metres in replayed(air.t_us / 1e6)]
        smoother.add_row(t_us, [*place, 0, 0, 0, *[6554] * 3, 1, *[0] * 6])
    smoother.finish()


def smoothed(seconds, **options):
    rows = []
    feed(
        seconds,
        lambda t_us, fix: rows.append([t_us / 1e6, *np.divide(fix[:3], 65536), fix[9]]),
        **options,
    )
    return np.array(rows)


def errors(rows):
    return np.linalg.norm(rows[:, 1:4] - [CIRCLE(t % 3600) for t in rows[:, 0]], axis=1)


@pytest.mark.parametrize("bands", [2, 5])
def test_the_covariances_are_the_blocks_of_the_inverse(bands):
    random = np.random.default_rng(1)
    design = np.triu(np.tril(random.normal(size=(20, 20)), bands - 1))
    normal = design.T @ design + np.eye(20)
    inverse = np.linalg.inv(normal)
    blocks = np.array([inverse[at : at + 4, at : at + 4] for at in range(0, 20, 4)])
    assert Chain(sparse.csr_array(normal), 4).covariances() == pytest.approx(blocks)


def test_windows_join_without_a_seam(monkeypatch):
    whole = smoothed(30)
    monkeypatch.setattr(tuning, "WINDOW_S", 18)
    joined = smoothed(30)
    assert (joined[:, 0] == np.arange(1, 3001) * 10_000 / 1e6).all() and joined[:, 4].all()
    assert 0 < np.abs(joined - whole).max() < 0.005


def test_memory_does_not_grow_with_the_recording(monkeypatch):
    def peak(seconds):
        tracemalloc.start()
        feed(seconds, lambda t_us, fix: None)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    monkeypatch.setattr(tuning, "WINDOW_S", 3)
    monkeypatch.setattr(tuning, "OVERLAP_S", 0.5)
    monkeypatch.setattr(tuning, "STAGES", tuning.STAGES[:1])
    assert peak(18) < 1.1 * peak(6)


@pytest.mark.parametrize("seconds", [2.01, 2.02, 4])
def test_rows_go_on_after_a_pause_of_an_hour(seconds):
    rows = smoothed(seconds, pause_s=2)
    assert len(rows) == round(seconds * 100) and errors(rows).max() < 0.15


def test_a_row_that_the_smoother_contradicts_is_not_valid():
    rows = smoothed(6, replayed=lambda t: np.add(CIRCLE(t), (1.2 * (2 < t < 4), 0, 0)))
    assert not rows[(rows[:, 0] > 2.7) & (rows[:, 0] < 3.3), 4].any()
    assert rows[:150, 4].all() and errors(rows)[rows[:, 4] == 1].max() < 0.5


def test_more_anchors_than_a_window_holds():
    anchors = np.random.default_rng(1).uniform((-8, -8, 0), (8, 8, 6), (40, 3)).round(3).tolist()
    assert errors(smoothed(2, anchors=anchors)).max() < 0.2


def test_nonsense_on_a_huge_site_gives_rows_that_are_not_valid():
    random, rows = np.random.default_rng(1), []
    settings = {"protocol": "tdoa", "anchors_mm": anchors_mm(np.multiply(ROOM, 150).tolist())}
    smoother = Smoother(settings, lambda t_us, fix: rows.append(fix))
    lengths_mm = random.integers(0, 900_000, 8).tolist()
    for row in range(300):
        a, b = random.permutation(8)[:2].tolist()
        smoother.add_event(Tdoa(row * 10_000, a, b, lengths_mm[b] - lengths_mm[a]))
        smoother.add_row(row * 10_000, [900 << 16, *[0] * 5, *[100 << 16] * 3, *[0] * 7])
    smoother.finish()
    assert len(rows) == 300 and not any(fix[9] for fix in rows)
