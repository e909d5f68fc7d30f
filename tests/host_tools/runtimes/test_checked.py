import sys
from array import array

import pytest

import device.fixed
from host_tools.runtimes.checked import CheckedDevice, KernelFault
from tests.runtimes import source


def kernel(body):
    text = source(f"""
        from device.fixed import mul15
        @micropython.viper
        def kernel(p: ptr32, x: int) -> int:
            {body}
        """)
    return CheckedDevice({"user": text}).module("user").kernel


@pytest.mark.parametrize(
    ("body", "last_good", "first_bad", "fault"),
    [
        ("return x * x >> 4", 46340, 46341, "beyond 32 bits"),
        ("return (p[1] + x) >> 4", 0, 1, "beyond 32 bits"),
        ("return (0 - p[1] - x) >> 4", 1, 2, "beyond 32 bits"),
        ("x <<= 2; return 0", 2**29 - 1, 2**29, "beyond 32 bits"),
        ("p[x & 1] += 1; return 0", 0, 1, "beyond 32 bits"),
        ("return p[0] >> x", 31, 32, "a shift by 32"),
        ("return p[0] << x", 0, -1, "a shift by -1"),
        ("return p[x] >> 4", 0, -1, "an index of -1"),
        ("p[x] = 0; return 0", 0, -1, "an index of -1"),
        ("p[x] |= 0; return 0", 0, -1, "an index of -1"),
        ("return x + 1", 2**30 - 2, 2**30 - 1, "kernel returns 1073741824"),
        ("return 0", -(2**30), -(2**30) - 1, "kernel is given -1073741825"),
        ("return 0", 1, 1.0, "kernel is given 1.0"),
        ("return int(mul15(x + 1, 0))", 2**30 - 2, 2**30 - 1, "an argument of 1073741824"),
    ],
)
def test_a_kernel_fails_exactly_where_a_board_would_differ(body, last_good, first_bad, fault):
    run = kernel(body)
    run(array("i", [0, 2**31 - 1]), last_good)
    with pytest.raises(KernelFault, match=fault):
        run(array("i", [0, 2**31 - 1]), first_bad)


def test_an_index_past_the_end_fails_at_its_line():
    with pytest.raises(IndexError) as failure:
        kernel("return p[x]")(array("i", [0]), 1)
    assert failure.traceback[-1].lineno + 1 == 5


def test_a_buffer_of_the_wrong_item_size_is_refused():
    with pytest.raises(KernelFault, match="ptr32 to a bytearray"):
        kernel("return p[0]")(bytearray(4), 0)


def test_the_copy_leaves_the_imported_package_alone():
    copy = CheckedDevice().module("device.fixed")
    assert sys.modules["device.fixed"] is device.fixed is not copy
    assert device.fixed.magnitude(-(2**40)) != 0
