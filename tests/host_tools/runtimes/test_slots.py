"""Slot declarations: their offsets, and the ranges that the checked runtime enforces."""

import pytest

from host_tools.errors import OwlError
from host_tools.runtimes.checked import CheckedDevice, KernelFault
from host_tools.runtimes.slots import Declarations
from host_tools.runtimes.sources import Sources
from tests.runtimes import source

USER = source("""
from device.viper import int32s
SEEN = const(0)  # [1] flag; never
RANGE = const(SEEN + 1)  # [1] m Q8, -1.5..2^3; each frame
ROW_WORDS = const(RANGE + 1)  # [end]
TIME_US = const(0)  # [1] us, ticks; never
ROWS = const(TIME_US + 1)  # [2 x ROW_WORDS]
WORDS = const(ROWS + 2 * ROW_WORDS)  # [end]

def new():
    return int32s(WORDS)

@micropython.viper
def put(buffer: ptr32, at: int, value: int) -> int:
    buffer[at] = value
    return 0

@micropython.viper
def put_and_clear(buffer: ptr32, at: int, value: int) -> int:
    put(buffer, at, value)
    return int(put(buffer, at, 0))
""")


@pytest.fixture(scope="module")
def user():
    return CheckedDevice({"user": USER}).module("user")


@pytest.mark.parametrize(
    ("at", "last", "beyond", "name"),
    [
        (0, 0, -1, "TIME_US"),
        (3, 1, 2, r"ROWS\[1\].SEEN"),
        (2, 2048, 2049, r"ROWS\[0\].RANGE"),
        (4, -384, -385, r"ROWS\[1\].RANGE"),
    ],
)
def test_a_slot_is_held_to_its_range(user, at, last, beyond, name):
    buffer = user.new()
    user.put(buffer, at, last)
    with pytest.raises(KernelFault, match=f"put leaves {name} at {beyond}"):
        user.put(buffer, at, beyond)


def test_a_slot_may_leave_its_range_inside_a_call(user):
    buffer = user.new()
    user.put_and_clear(buffer, 1, 7)
    assert list(buffer) == [0] * 5


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("SEEN + 1", "SEEN + 2", "RANGE: is at 2, but 1 words precede it"),
        ("[2 x", "[3 x", "WORDS: is at 5, but 7 words"),
        ("flag; never", "flag", "SEEN: expected"),
        ("-1.5..2^3", "small", "small is no range"),
        ("ROW_WORDS)  # [end]", "ROW_WORDS)", "ROWS: has no"),
    ],
)
def test_a_wrong_declaration_is_named(right, wrong, complaint):
    with pytest.raises(OwlError, match=complaint):
        Declarations(Sources({"user": USER.replace(right, wrong)})).layouts("user")


def test_a_size_may_name_a_module_in_the_same_folder():
    sources = Sources()
    module = "device.protocol.anchor_state"
    assert Declarations(sources).layouts(module)[-1].words[0].name == "KALMAN[0].SAMPLES"
    short = sources.texts[module].replace("32 * PEER_WORDS", "31 * PEER_WORDS")
    with pytest.raises(OwlError, match="STATE_WORDS: is at"):
        Declarations(Sources({module: short})).layouts(module)
