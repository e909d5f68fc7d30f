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

    def const(value: int) -> int: ...

    def inline(function: T) -> T: ...

    Ints = array[int]
    ptr8 = Any
    ptr16 = Any
    ptr32 = Any
else:

    def _same(value: object) -> object:
        return value

    class micropython:
        viper = native = staticmethod(_same)

    # `inline` marks a one-expression kernel that the build step pastes into its callers.
    const = inline = ptr8 = ptr16 = ptr32 = _same


def int32s(count: int) -> "array[int]":
    """A zeroed buffer for kernels to work on."""
    return array("i", bytearray(4 * count))
