import json

import pytest

from host_tools.bench import figures, flight, instructions, speed
from host_tools.errors import OwlError
from host_tools.recordings.events import Imu, Tdoa
from host_tools.runtimes.arm import ArmDevice
from tests.release.surface import lost_keys


@pytest.fixture(scope="module")
def measured():
    """One short run of the whole benchmark."""
    replay, simulate = speed.replay_speed, speed.simulation_speed
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(speed, "replay_speed", lambda engine: replay(engine, 1))
        patch.setattr(speed, "simulation_speed", lambda: simulate(0.05))
        patch.setattr(instructions, "_COUNTED_ROUNDS", 4)
        patch.setattr(instructions, "_WARM_US", 1_500_000)
        patch.setattr(instructions, "_COUNTED_US", 40_000)
        patch.setattr(instructions, "_END_S", 0.82)
        return figures.measure(lambda _share: None)


@pytest.fixture
def bench(owl, measured, monkeypatch):
    monkeypatch.setattr(figures, "measure", lambda _progress: measured)
    return lambda *options: owl("bench", *options)


def test_both_filters_update_in_fewer_instructions_than_the_crazyflie(bench):
    result = json.loads(bench("--json").out)
    assert (
        2000 < result["tdoa_update_instructions"] < result["inertial_update_instructions"] < 18_100
    )
    assert result["tdoa_update_instructions"] <= 9000
    assert result["cortex_m0"]["tdoa_update_instructions"] > result["tdoa_update_instructions"]


def test_update_and_prediction_account_for_every_instruction(measured):
    kernels = measured["kernels"]["tdoa"].values()
    total = sum(kernel["calls"] * kernel["instructions_per_call"] for kernel in kernels)
    a_round = 8 * measured["tdoa_update_instructions"] + measured["tdoa_prediction_instructions"]
    assert total == pytest.approx(4 * a_round, rel=0.01)


@pytest.mark.parametrize("name", ["tdoa", "inertial"])
def test_a_second_costs_its_updates_and_its_predictions(measured, name):
    for counts in (measured, measured["cortex_m0"]):
        parts = 400 * counts[f"{name}_update_instructions"]
        parts += 100 * counts[f"{name}_prediction_instructions"]
        assert counts[f"{name}_second_instructions"] == pytest.approx(parts, rel=0.2)


def test_a_second_has_all_its_inputs_each_at_its_own_time():
    inputs = flight.inputs(1_000_000, inertial=True)
    times_us = [event.t_us for event in inputs]
    assert times_us == sorted(times_us) and 0 <= times_us[0] < times_us[-1] < 1_000_000
    for kind, count in ((Tdoa, 400), (Imu, 1000)):
        assert len({event.t_us for event in inputs if isinstance(event, kind)}) == count
    assert len(flight.inputs(1_000_000, inertial=False)) == 400


def test_the_json_keeps_the_keys_of_the_last_release(bench):
    assert lost_keys("bench", json.loads(bench("--json").out)) == []


def test_the_table_tells_counted_figures_from_quoted_ones(bench, measured):
    lines = bench().out.splitlines()
    update = next(line for line in lines if line.startswith("TDOA update"))
    assert f"{measured['tdoa_update_instructions']:,}" in update and update.endswith("counted here")
    assert all(line.endswith("quoted") for line in lines if line.startswith(("Crazyflie", "Float")))
    assert any("protocol.timebase.follow" in line for line in lines)


@pytest.mark.parametrize("count", [instructions.count_filter, instructions.count_second])
def test_a_filter_without_a_fix_is_not_counted(monkeypatch, count):
    monkeypatch.setattr(instructions, "_WARM_US", 1_500_000)
    monkeypatch.setattr(instructions, "_COUNTED_US", 10_000)
    monkeypatch.setattr(flight, "_NOISE_M", 30.0)
    monkeypatch.setattr(instructions, "_COUNTED_ROUNDS", 1)
    with pytest.raises(OwlError, match="no fix"):
        count(ArmDevice(), inertial=False)
