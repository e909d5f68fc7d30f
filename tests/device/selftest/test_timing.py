import pytest

from device.selftest import measuring
from device.selftest.feeder import RECEIVES, SETTLED
from device.viper import int32s


@pytest.mark.parametrize("error_us", [-1000, 1000])
@pytest.mark.parametrize("wrong_reading", range(4))
def test_one_wrong_reading_of_the_clock_does_not_change_a_polls_time(wrong_reading, error_us):
    now_us, readings = 2**30 - 10, iter(range(4))

    def ticks_us():
        return (now_us + (error_us if next(readings) == wrong_reading else 0)) % 2**30

    def poll():
        nonlocal now_us
        now_us += 27
        return 0

    figures = int32s(measuring._WORDS)
    measuring._run_block(poll, ticks_us, bytes([RECEIVES | SETTLED]), 1, figures)
    named = dict(zip(measuring._FIGURES, figures, strict=False))
    assert (named["frames"], named["total_us"], named["worst_us"]) == (1, 27, 27)
