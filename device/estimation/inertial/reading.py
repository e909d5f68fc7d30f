"""What the IMU adds to a fix. Reading changes nothing."""

from device.estimation.fix import ATTITUDE, HEADING_KNOWN
from device.estimation.inertial.attitude import spin
from device.estimation.inertial.layout import (
    ACCELERATION,
    DISTRUSTED,
    HEADING_FOUND,
    ORIENTATION,
    RATE_BIAS,
    SAMPLE_RATE,
    SAMPLE_US,
    SAMPLES,
    STEP_US,
    YAW,
)
from device.estimation.inertial.strapdown import Q32_PER_US, half_turn
from device.estimation.inertial.tuning import MAX_GAP_US
from device.estimation.layout import GUIDED, IMU_LEASE, PHASE, TRACKING, VELOCITY
from device.fixed import elapsed_us, magnitude, mul15
from device.viper import micropython, ptr32


@micropython.viper
def read_inertial(m: ptr32, w: ptr32, now_us: int, out: ptr32) -> int:
    """Add the attitude and the open step to a fix, while samples keep coming and are believed."""
    age_us = int(magnitude(int(elapsed_us(now_us, m[int(SAMPLE_US)]))))
    if not w[int(IMU_LEASE)] or m[int(DISTRUSTED)] or age_us >= int(MAX_GAP_US):
        return 0
    guided = w[int(GUIDED)] if w[int(PHASE)] == int(TRACKING) else 0
    out[int(HEADING_KNOWN)] = m[int(HEADING_FOUND)] & guided
    cos = m[int(YAW)] >> 13
    sin = m[int(YAW) + 3] >> 13
    part = 0
    while part != 4:
        own = m[int(ORIENTATION) + part]
        other = m[int(ORIENTATION) + 3 - part]
        if part < 2:
            other = 0 - other
        out[int(ATTITUDE) + part] = int(mul15(own, cos)) + int(mul15(other, sin))
        part += 1
    if not m[int(SAMPLES)]:
        return 0
    step = m[int(STEP_US)] * int(Q32_PER_US)
    x = 0
    y = 0
    z = 0
    axis = 0
    while axis != 3:
        rate = m[int(SAMPLE_RATE) + axis] // m[int(SAMPLES)]
        x = y
        y = z
        z = int(half_turn(rate, m[int(RATE_BIAS) + axis], step))
        if guided:
            out[int(VELOCITY) + axis] += int(mul15(m[int(ACCELERATION) + axis], step >> 17))
        axis += 1
    return int(spin(out, int(ATTITUDE), x, y, z))
