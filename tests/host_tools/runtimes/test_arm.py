from array import array

import pytest

from host_tools.runtimes.arm import CORTEX_M0, CORTEX_M4, ArmDevice
from tests.runtimes import source

USER = source("""
    from array import array
    from device import fixed

    TABLES = (array("i", [10, 20]), b"ab")
    log = []

    @micropython.viper
    def wraps(a: int) -> int:
        return a * a >> 8

    @micropython.viper
    def copy(into: ptr8, other: ptr8) -> int:
        into[0] = 7
        return other[1]

    @micropython.viper
    def update(p: ptr32, i: int) -> int:
        p[i] = ptr32(TABLES[0])[i] + ptr8(b"xy")[i]
        return -7 // (i + 1) + -7 % (i + 2)

    @micropython.viper
    def outer(p: ptr32) -> int:
        return int(update(p, 1)) + int(fixed.isqrt(81))

    @micropython.viper
    def glue(p: object) -> int:
        log.append(1)
        return int(outer(p))

    @micropython.viper
    def spin(n: int) -> int:
        while n:
            n -= 1
        return 0
    """)


@pytest.fixture(scope="module", params=[CORTEX_M4, CORTEX_M0])
def device(request):
    return ArmDevice(request.param, {"user": USER})


def test_arithmetic_has_32_bits(device):
    assert device.module("user").wraps(65537) == (65537**2 - 2**32) >> 8


def test_kernels_reach_kernels_tables_and_the_callers_buffer(device):
    p = array("i", [0, 0])
    assert device.module("user").outer(p) == -4 + 2 + 9
    assert list(p) == [0, 20 + ord("y")]


def test_a_view_shares_memory_with_its_owner(device):
    owner = bytearray(3)
    assert device.module("user").copy(memoryview(owner)[1:], owner) == 7
    assert owner == b"\0\7\0"


def test_glue_stays_in_python_and_the_kernels_below_it_are_counted(device):
    user = device.module("user")
    with device.counting() as counts:
        user.glue(array("i", [0, 0]))
    assert user.log == [1]
    assert counts.calls == {"user.outer": 1, "user.update": 1, "device.fixed.isqrt": 1}
    assert set(counts.instructions) == set(counts.calls)


def test_a_loop_is_counted_instruction_by_instruction():
    device = ArmDevice(CORTEX_M4, {"user": USER})
    spin = device.module("user").spin
    spin(5)
    totals = []
    for rounds in (0, 1000):
        with device.counting() as counts:
            spin(rounds)
        totals.append(counts.total)
    # Four instructions for `n -= 1`; a move, a compare and a branch for `while n`.
    assert totals[1] - totals[0] == 7 * 1000
    assert 100 < totals[0] < 130  # the call itself


def test_an_error_in_a_helper_reaches_the_caller_and_the_machine_goes_on(device):
    user = device.module("user")
    with pytest.raises(ZeroDivisionError):
        device.module("device.fixed").divide(1, 0, 0)
    with pytest.raises(TypeError, match="number of arguments"):
        user.wraps(1, 2)
    assert user.wraps(32) == 4
