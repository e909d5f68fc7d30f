"""The derived integers, against the same conversions in floating point."""

import pytest

from device.dw1000 import tuning as chip
from device.protocol import tuning as t

TICK_S = 1 / (128 * 499.2e6)
TICK_M = 299_792_458 * TICK_S
STEP_S = 2**33 * TICK_S
PPB = 1e-9 * 2**32
PPB_PER_S = PPB * 2**36 * TICK_S


def variance(sigma):
    return 64 * sigma**2


CONVERSIONS = {
    "STAMP_VARIANCE": variance(t._STAMP_SIGMA_PS * 1e-12 / TICK_S),
    "MIN_STAMP_VARIANCE": variance(t._MIN_STAMP_SIGMA_PS * 1e-12 / TICK_S),
    "MAX_STAMP_VARIANCE": variance(t._MAX_STAMP_SIGMA_MM / 1000 / TICK_M),
    "START_DRIFT_VARIANCE": variance(t._START_DRIFT_PPB_PER_S * PPB_PER_S),
    "OFFSET_NOISE": variance(t._OFFSET_WALK_PS * 1e-12 / TICK_S) * STEP_S,
    "SKEW_NOISE": variance(t._SKEW_WALK_PPB * PPB) * STEP_S,
    "DRIFT_NOISE": variance(t._DRIFT_WALK_PPB_PER_S * PPB_PER_S) * STEP_S,
    "MIN_BASELINE_HI": t._MIN_BASELINE_US * 1e-6 / TICK_S / 2**20,
    "PARENT_OFFSET_VARIANCE": variance(t._NEW_PARENT_SIGMA_MM / 1000 / TICK_M),
    "REFERENCE_OFFSET_VARIANCE": variance(t._NEW_REFERENCE_SIGMA_MM / 1000 / TICK_M),
    "REFERENCE_SKEW_VARIANCE": variance(t._NEW_REFERENCE_SIGMA_PPB * PPB),
    "MM2_PER_VARIANCE_Q5": 32 * (1000 * TICK_M) ** 2 / 64,
    "RANGE_GATE_Q8": 256 * t._RANGE_GATE_MM / 1000 / TICK_M,
    "MAX_SPREAD_Q8": 256 * t._MAX_SPREAD_MM / 1000 / TICK_M,
    "SIGMA_MM_PER_SPREAD_Q11": 2**11 * 1.25 * 1000 * TICK_M / 256,
    "MAX_PATH_TICKS": t._MAX_PATH_M / TICK_M,
    "MAX_SPAN_HI": t._MAX_SPAN_MS / 1000 / TICK_S / 2**20,
    "MIN_ACQUISITION_SPAN": t._MIN_ACQUISITION_US * 1e-6 / TICK_S / 64,
    "SKEW_AGREEMENT": 2**16 * t._SKEW_AGREEMENT_M_PER_S * 2**36 * TICK_S / 4,
}


@pytest.mark.parametrize("name", CONVERSIONS)
def test_a_derived_integer_is_its_physical_value_rounded(name):
    assert getattr(t, name) == pytest.approx(CONVERSIONS[name], rel=0.02)


def test_every_form_of_a_tick_has_the_same_length():
    assert round(TICK_M * 1e9) == t.TICK_NM
    assert round(TICK_M * 1000 * 2**13) == t.TICK_MM_Q13
    assert round(TICK_M * 2**31) == (t.TICK_M_Q16 << 15) + t.TICK_M_Q16_REST_Q15
    assert round(5e-6 / TICK_S / 1024) == t.COARSE_IN_5_US
    assert round(TICK_M * 1e6) == chip._TICK_UM  # the driver imports nothing of the protocol
