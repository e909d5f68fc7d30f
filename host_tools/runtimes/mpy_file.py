"""Reading the machine code out of an .mpy file, as described in MicroPython's "mpyfiles" page."""

import io
from typing import NamedTuple

FUNCTION_TABLE = object()  # the constant through which native code reaches the runtime
_SINGLETONS = (FUNCTION_TABLE, None, False, True, Ellipsis)
_STR, _BYTES, _INT, _TUPLE = 5, 6, 7, 10
_NATIVE, _VIPER = 1, 2


class MpyFile(NamedTuple):
    names: list[str | int]  # a name that every firmware has is given by its number alone
    constants: list[object]
    kernels: list[bytes]  # of the top-level viper functions, in the order of the source


def read_mpy(data: bytes) -> MpyFile:
    reader = _Reader(data[4:])
    name_count, constant_count = reader.number(), reader.number()
    names = [reader.qstr() for _ in range(name_count)]
    constants = [reader.constant() for _ in range(constant_count)]
    children = reader.function().children
    return MpyFile(names, constants, [child.code for child in children if child.kind == _VIPER])


class _Function(NamedTuple):
    kind: int
    code: bytes
    children: list["_Function"]


class _Reader(io.BytesIO):
    def number(self) -> int:
        value = 0
        while True:
            byte = self.read(1)[0]
            value = value << 7 | byte & 0x7F
            if byte < 0x80:
                return value

    def qstr(self) -> str | int:
        length, built_in = divmod(self.number(), 2)
        return length if built_in else self.read(length + 1)[:-1].decode()

    def constant(self) -> object:
        kind = self.read(1)[0]
        if kind < len(_SINGLETONS):
            return _SINGLETONS[kind]
        length = self.number()
        if kind == _TUPLE:
            return tuple(self.constant() for _ in range(length))
        if kind in (_STR, _BYTES):
            text = self.read(length + 1)[:-1]
            return text.decode() if kind == _STR else text
        return (int if kind == _INT else complex)(self.read(length).decode())

    def function(self) -> _Function:
        header = self.number()
        kind, code = header & 3, self.read(header >> 3)
        if kind in (_NATIVE, _VIPER):
            self.number()  # the prelude's offset, or the scope's flags
        count = self.number() if header & 4 else 0
        return _Function(kind, code, [self.function() for _ in range(count)])
