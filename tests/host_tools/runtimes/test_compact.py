"""The build for a small heap, in which `@rare` kernels are bytecode."""

from array import array

import pytest

from host_tools.runtimes.build import build, built_text
from host_tools.runtimes.checked import CheckedDevice, KernelFault
from host_tools.runtimes.mpy_file import read_mpy
from host_tools.runtimes.pruning import prune
from host_tools.runtimes.rewrite import Target
from host_tools.runtimes.sources import Sources
from tests.runtimes import source

USER = {
    "user": source("""
        from device.fixed import mul15
        @rare
        @inline
        @micropython.viper
        def _halve(p: ptr32, at: int) -> int:
            p[at] = int(mul15(p[at], 1 << 14))
            return 0
        @rare
        @micropython.viper
        def seldom(p: ptr32, x: int) -> int:
            for at in range(2):
                _halve(p, at)
            return (p[0] * x) >> 4
        """)
}


@pytest.mark.parametrize("compact", [False, True])
def test_a_rare_kernel_is_machine_code_unless_the_build_is_compact(compact):
    folder = build("armv7emsp", ["user"], extra=USER, compact=compact)
    assert bool(read_mpy((folder / "user.mpy").read_bytes()).kernels) != compact


def test_the_bytecode_gives_the_same_integers_and_calls_what_may_need_32_bits():
    text = built_text(Sources(USER), "user", Target.COMPACT)
    assert "mul15(" in text
    exec(text, scope := {})
    words = array("i", [2**30 - 2, -6])
    assert scope["seldom"](words, 1) == 2**25 - 1
    assert list(words) == [2**29 - 1, -3]


@pytest.mark.parametrize(("first", "x"), [(2**29, 4), (2**30, 0)], ids=["computed", "read"])
def test_the_checked_runtime_refuses_what_bytecode_would_allocate(first, x):
    seldom = CheckedDevice(USER).module("user").seldom
    assert seldom(array("i", [2**29, 0]), 3) == 3 * 2**24
    with pytest.raises(KernelFault, match="in a rare kernel"):
        seldom(array("i", [first, 0]), x)


def test_private_functions_share_the_names_of_parameters_that_no_call_spells_out():
    text = "def _f(big, by=1):\n return ('é', big // by)\ndef g(big):\n return _f(big, by=2)"
    pruned = prune(Sources(), {"device": text})["device"]
    assert pruned == text.replace("_f(big, by=1", "_f(_0, by=1").replace("big //", "_0 //")
