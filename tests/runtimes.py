"""Helpers for tests that run the same kernels on several runtimes."""

import functools
import textwrap

import pytest

from host_tools.errors import OwlError
from host_tools.runtimes import unix
from host_tools.runtimes.arm import CORTEX_M0, CORTEX_M4, ArmDevice
from host_tools.runtimes.checked import CheckedDevice
from host_tools.runtimes.copies import BuiltDevice, DeviceCopy

COPIES = {
    "cpython": DeviceCopy,
    "built": BuiltDevice,
    "checked": CheckedDevice,
    "cortex-m4": functools.partial(ArmDevice, CORTEX_M4),
    "cortex-m0": functools.partial(ArmDevice, CORTEX_M0),
    "cortex-m4-unbuilt": functools.partial(ArmDevice, CORTEX_M4, rewritten=False),
}


@functools.cache
def device_on(runtime):
    """One copy of `device` for each runtime in `COPIES`, shared by the tests of a process."""
    return COPIES[runtime]()


def source(text):
    """A module for `extra=`; its first line imports the names that kernels use."""
    header = "from device.viper import TYPE_CHECKING, const, inline, micropython, ptr8, ptr32, rare"
    return header + textwrap.dedent(text)


def _has_micropython():
    try:
        return bool(unix.executable())
    except OwlError:
        return False


needs_micropython = pytest.mark.skipif(
    not _has_micropython(), reason="MicroPython's unix port is not installed"
)
