"""A Cortex-M in Unicorn, with as much of MicroPython's runtime as a pure kernel calls.

The kernels' own instructions are counted. The runtime's helpers are played by Python and charged
at what they were traced to take in real firmware (docs/performance.md has the method).
"""

import mmap
import struct
from collections import Counter
from collections.abc import Callable, Sequence
from ctypes import addressof, c_char
from dataclasses import dataclass, field
from typing import Any

from host_tools.errors import OwlError
from host_tools.runtimes.mpy_file import FUNCTION_TABLE
from host_tools.runtimes.viper_types import SMALL_INTS

# Instructions on (armv7emsp, armv6m).
_COSTS = {
    "unbox int": (20, 30),
    "unbox address": (42, 58),
    "unbox buffer": (83, 94),
    "box": (10, 28),
    "keep globals": (7, 9),
    "swap globals": (8, 9),
    "push handler": (20, 23),
    "pop handler": (5, 5),
    "global": (60, 105),
    "attribute": (90, 149),
    "method": (146, 273),
    "item": (61, 67),
    "call": (53, 55),
    "divide": (8, 85),
}
_PROCESSORS = {"armv7emsp": "UC_CPU_ARM_CORTEX_M4", "armv6m": "UC_CPU_ARM_CORTEX_M0"}

# One block of memory where an STM32 has its RAM: helpers, code and tables, buffers, stack.
_BASE = 0x2000_0000
_RETURN = _BASE + 0x100
_CODE = _BASE + 0x200
_BUFFERS = _BASE + 0x10_0000
_STACK_LIMIT = _BASE + 0x3F_0000
_END = _BASE + 0x40_0000
_HANDLES = 0x3000_0000  # stand for Python objects, and are never read through
_SINGLETONS = (None, False, True)
_BX_LR, _BX_IP = 0x4770, 0x4760
_OBJECT, _BOOL, _INT, _UINT = range(4)  # viper's numbers for its types; the rest are pointers


@dataclass
class Counts:
    """By kernel, with the helpers that it calls and without the kernels that it calls."""

    instructions: Counter[str] = field(default_factory=Counter)
    calls: Counter[str] = field(default_factory=Counter)

    @property
    def total(self) -> int:
        return self.instructions.total()


@dataclass(eq=False)
class Kernel:
    name: str
    machine: "Machine"
    code_bytes: int
    address: int  # of its function object
    entry: int

    def __call__(self, *arguments: object) -> Any:
        return self.machine.call(self, arguments)


class Machine:
    def __init__(self, architecture: str) -> None:
        try:
            import unicorn
            from unicorn import arm_const
        except ImportError as error:
            raise OwlError(
                "unicorn: is not installed; get it with `pip install unicorn`"
            ) from error
        self._unicorn, self._arm = unicorn, arm_const
        self._column = list(_PROCESSORS).index(architecture)
        self._memory = mmap.mmap(-1, _END - _BASE)
        self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self._cpu.ctl_set_cpu_model(getattr(arm_const, _PROCESSORS[architecture]))
        start = addressof(c_char.from_buffer(self._memory))
        self._cpu.mem_map_ptr(_BASE, len(self._memory), unicorn.UC_PROT_ALL, start)
        self._registers = [getattr(arm_const, f"UC_ARM_REG_R{number}") for number in range(4)]
        self._free = _CODE
        self._names: list[tuple[dict[str, Any], str]] = []
        self._kernels: dict[int, Kernel] = {}
        self._lasting: list[object] = list(_SINGLETONS)
        self._blocks: dict[int, tuple[str, int]] = {}
        self._counts: Counts | None = None
        self._function_table = self._install_helpers()

    def load(
        self, codes: dict[str, bytes], names: list[str], constants: list[object], scope: dict
    ) -> list[Kernel]:
        """Load one module's kernels. They look up their globals in `scope`."""
        first = len(self._names)
        self._names += [(scope, name) for name in names]
        name_table = self._store(struct.pack(f"<{len(names)}H", *range(first, len(self._names))))
        self._objects = self._lasting
        words = [self._function_table if c is FUNCTION_TABLE else self._box(c) for c in constants]
        # The address of the name table also serves to tell one module's globals from another's.
        context = self._store_words(0, name_table, name_table, self._store_words(*words))
        kernels = []
        for name, code in codes.items():
            entry = self._store(code)
            kernel = Kernel(name, self, len(code), self._store_words(0, context, 0, entry), entry)
            self._kernels[kernel.address] = kernel
            kernels.append(kernel)
        return kernels

    def count(self, counts: Counts | None) -> None:
        """Start adding to `counts`, or with None stop."""
        if counts is not None and self._counts is None:
            kind = self._unicorn.UC_HOOK_BLOCK
            self._counter = self._cpu.hook_add(kind, self._on_block, begin=_CODE, end=_BUFFERS)
        elif counts is None and self._counts is not None:
            self._cpu.hook_del(self._counter)
        self._cpu.ctl_flush_tb()  # code that is already translated would keep its old hooks
        self._counts = counts

    def call(self, kernel: Kernel, arguments: Sequence[object]) -> Any:
        self._objects = self._lasting.copy()
        self._buffers: dict[int, tuple[memoryview, int]] = {}
        self._free_buffer = _BUFFERS
        self._globals = _BASE  # those of a caller in another module
        stack = _END - 64
        self._write_words(stack, *map(self._box, arguments))
        self._cpu.reg_write(self._arm.UC_ARM_REG_SP, stack)
        self._cpu.reg_write(self._arm.UC_ARM_REG_LR, _RETURN | 1)
        self._cpu.reg_write(self._registers[0], self._enter(kernel.address, len(arguments), stack))
        try:
            self._cpu.emu_start(kernel.entry | 1, _RETURN)
        except self._unicorn.UcError as error:
            raise RuntimeError(f"{kernel.name} crashed: {error}") from error
        for view, address in self._buffers.values():
            if not view.readonly:
                view[:] = self._memory[address - _BASE : address - _BASE + len(view)]
        return self._unbox(self._cpu.reg_read(self._registers[0]))

    def _install_helpers(self) -> int:
        """Each entry of the runtime's function table leads to one instruction with a hook."""
        helpers: dict[int, tuple[Callable[..., int], int, str | None]] = {
            3: (self._to_native, 2, None),
            4: (self._to_object, 2, "box"),
            5: (self._swap_globals, 1, None),
            7: (self._load_global, 1, "global"),
            9: (self._load_attribute, 2, "attribute"),
            10: (self._load_method, 3, "method"),
            15: (lambda base, index: self._box(self._unbox(base)[self._unbox(index)]), 2, "item"),
            27: (self._enter, 3, None),
            28: (lambda count, _, at: self._enter(self._read_word(at), count, at + 8), 3, None),
            32: (lambda: 0, 0, "push handler"),
            33: (lambda: 0, 0, "pop handler"),
            44: (_wrong_argument_count, 0, None),
            46: (lambda a, b: _signed(a) // _signed(b), 2, "divide"),
            47: (lambda a, b: _signed(a) % _signed(b), 2, "divide"),
        }
        slots = range(50)

        def serve(cpu: Any, address: int, _size: int, _user: object) -> None:
            slot = (address - _BASE) // 2
            if slot not in helpers:
                raise RuntimeError(f"a kernel called entry {slot} of the runtime: it is not pure")
            helper, argument_count, cost = helpers[slot]
            result = helper(*map(cpu.reg_read, self._registers[:argument_count]))
            cpu.reg_write(self._registers[0], result & 0xFFFF_FFFF)
            if cost:
                self._charge(cost)

        jumps = [_BX_IP if slot in (27, 28) else _BX_LR for slot in slots]
        struct.pack_into(f"<{len(jumps)}H", self._memory, 0, *jumps)
        self._cpu.hook_add(self._unicorn.UC_HOOK_CODE, serve, begin=_BASE, end=_RETURN - 1)
        singletons = [_HANDLES + 4 * index for index in range(len(_SINGLETONS))]
        return self._store_words(*singletons, *(_BASE + 2 * slot + 1 for slot in slots[3:]))

    def _enter(self, function: int, count: int, arguments: int) -> int:
        kernel = self._kernels[function]
        for register, value in zip(self._registers[1:], (count, 0, arguments), strict=True):
            self._cpu.reg_write(register, value)
        self._cpu.reg_write(self._arm.UC_ARM_REG_IP, kernel.entry | 1)
        self._running = kernel.name
        self._charge("call")
        if self._counts is not None:
            self._counts.calls[kernel.name] += 1
        return function

    def _to_native(self, word: int, kind: int) -> int:
        value = self._unbox(word)
        if kind in (_BOOL, _INT, _UINT):
            self._charge("unbox int")
            return bool(value) if kind == _BOOL else value.__index__()
        if isinstance(value, int):
            self._charge("unbox address")
            return value
        self._charge("unbox buffer")
        return self._place(value)

    def _to_object(self, word: int, kind: int) -> int:
        if kind == _OBJECT:
            return word
        return self._box(bool(word) if kind == _BOOL else _signed(word) if kind == _INT else word)

    def _swap_globals(self, new: int) -> int:
        if new in (0, self._globals):
            self._charge("keep globals")
            return 0
        self._charge("swap globals")
        old, self._globals = self._globals, new
        return old

    def _load_global(self, name: int) -> int:
        scope, spelling = self._names[name]
        return self._box(scope[spelling])

    def _load_attribute(self, base: int, name: int) -> int:
        return self._box(getattr(self._unbox(base), self._names[name][1]))

    def _load_method(self, base: int, name: int, at: int) -> int:
        self._write_words(at, self._load_attribute(base, name), 0)
        return 0

    def _box(self, value: object) -> int:
        if type(value) is int and value in SMALL_INTS:
            return (value << 1 | 1) & 0xFFFF_FFFF
        if isinstance(value, Kernel):
            return value.address
        self._objects.append(value)
        return _HANDLES + 4 * (len(self._objects) - 1)

    def _unbox(self, word: int) -> Any:
        if word & 1:
            return _signed(word) >> 1
        return self._kernels.get(word) or self._objects[(word - _HANDLES) // 4]

    def _place(self, buffer: Any) -> int:
        """Copy a buffer in, once, so that a view and its owner share their memory here too."""
        if isinstance(buffer, memoryview):
            return self._place(buffer.obj) + _offset_in_owner(buffer)
        if id(buffer) not in self._buffers:
            view, address = memoryview(buffer).cast("B"), self._free_buffer
            self._free_buffer += len(view) + -len(view) % 4
            if self._free_buffer > _STACK_LIMIT:
                raise MemoryError("the buffers do not fit in the emulator")
            self._memory[address - _BASE : address - _BASE + len(view)] = view
            self._buffers[id(buffer)] = view, address
        return self._buffers[id(buffer)][1]

    def _on_block(self, _cpu: Any, address: int, size: int, _user: object) -> None:
        if address not in self._blocks:
            owner = next(k for k in self._kernels.values() if address < k.entry + k.code_bytes)
            code = self._memory[address - _BASE : address - _BASE + size]
            self._blocks[address] = owner.name, _count_instructions(code)
        self._running, instructions = self._blocks[address]
        assert self._counts is not None
        self._counts.instructions[self._running] += instructions

    def _charge(self, helper: str) -> None:
        if self._counts is not None:
            self._counts.instructions[self._running] += _COSTS[helper][self._column]

    def _store(self, data: bytes) -> int:
        address = self._free
        self._cpu.mem_write(address, data)
        self._free += len(data) + 4 - len(data) % 4
        return address

    def _store_words(self, *words: int) -> int:
        return self._store(struct.pack(f"<{len(words)}I", *words))

    def _write_words(self, address: int, *words: int) -> None:
        struct.pack_into(f"<{len(words)}I", self._memory, address - _BASE, *words)

    def _read_word(self, address: int) -> int:
        return struct.unpack_from("<I", self._memory, address - _BASE)[0]


def _signed(word: int) -> int:
    return (word ^ 0x8000_0000) - 0x8000_0000


def _offset_in_owner(view: memoryview) -> int:
    import numpy as np

    part, whole = (np.frombuffer(b, np.uint8).ctypes.data for b in (view, memoryview(view.obj)))
    return part - whole


def _count_instructions(code: bytes) -> int:
    count = offset = 0
    while offset < len(code):
        offset += 4 if code[offset + 1] >= 0xE8 else 2
        count += 1
    return count


def _wrong_argument_count() -> int:
    raise TypeError("a kernel was called with the wrong number of arguments")
