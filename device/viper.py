"""The names that viper kernels use, so that one source runs on a board and under CPython.

MicroPython's compiler knows `micropython.viper`, `const` and the pointer casts by their spelling
and never calls what is bound here. Under CPython they hand back their argument.
"""

from array import array

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any, TypeVar

    T = TypeVar("T")

    class micropython:
        @staticmethod
        def viper(function: T) -> T: ...

        @staticmethod
        def native(function: T) -> T: ...

    def const(value: T) -> T: ...

    def inline(function: T) -> T: ...

    def rare(function: T) -> T: ...

    Ints = array[int]
    ptr8 = Any
    ptr16 = Any
    ptr32 = Any
else:

    def _same(value: object) -> object:
        return value

    class micropython:
        viper = native = staticmethod(_same)

    # `inline` marks a kernel that the build step pastes into its callers, and `rare` one that it
    # makes bytecode for a board with a small heap.
    const = inline = rare = ptr8 = ptr16 = ptr32 = _same


def int32s(count: int) -> "array[int]":
    """A zeroed buffer for kernels to work on."""
    buffer = array("i", range(count))  # made from zeroed bytes, it would need the heap twice over
    for index in range(count):
        buffer[index] = 0
    return buffer
