"""The build step must not change what any kernel computes, so it is tried on random ones."""

import ast
import random
from array import array

import pytest

from host_tools.runtimes import unix
from host_tools.runtimes.arm import CORTEX_M0, CORTEX_M4, ArmDevice
from host_tools.runtimes.checked import CheckedDevice
from tests.runtimes import needs_micropython, source

KERNELS = 24
START = source("""
    from array import array
    from device.fixed import magnitude, mul15

    @micropython.viper
    def bump(w: ptr32) -> int:
        w[1] = (w[1] * 5 + 1) & 0xFF
        return w[1]

    @inline
    @micropython.viper
    def minus(x: int, y: int) -> int:
        return y - x

    @inline
    @micropython.viper
    def peek(w: ptr32, x: int) -> int:
        return w[1] + x

    @inline
    @micropython.viper
    def swap(w: ptr32, x: int, y: int) -> int:
        old = w[1]
        w[1] = x & 0xFF
        if y & 1:
            return old
        return old - x

    def run():
        results = []
        for kernel, parameters in KERNELS:
            for seed in (1, 2, 3):
                w = array("i", [(n * n * seed) % 255 - 127 for n in range(400)])
                q = bytearray([n * seed & 0xFF for n in range(400)])
                values = {"w": w, "q": q, "a": seed * 40 - 80, "at": seed}
                result = kernel(*[values[name] for name in parameters])
                results.append([result, sum(n * v for n, v in enumerate(list(w) + list(q)))])
        return results
    """)


class RandomKernel:
    """Stored values stay within 12 bits and indexes within the buffers.

    Calls change `w[1]` and `:=` changes `b`, and both are read in values and in indexes.
    """

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.parameters = ["w", *rng.sample(["q", "a", "at"], rng.randint(0, 3))]
        rng.shuffle(self.parameters)
        kinds = {"w": "ptr32", "q": "ptr8", "a": "int", "at": "int"}
        signature = ", ".join(f"{name}: {kinds[name]}" for name in self.parameters)
        body = [
            f"{name} = w[7] & 7" for name in ("a", "b", "at", "i") if name not in self.parameters
        ]
        body += [*self.block(2, 7), "return a + b + at + i"]
        self.text = "\n    ".join(
            [f"@micropython.viper\ndef kernel{seed}({signature}) -> int:", *body]
        )

    def place(self, base="w"):
        offset = self.rng.choice([0, 1, 2, 31, 32, 70, 300])
        forms = ["{}", "at", "at + {}", "{} + at + 1", "i", "i + {}", "at + i"]
        forms += ["w[1] & 15", "b & 15", "int(bump(w)) & 3"]
        form = self.rng.choices(forms, [3, 2, 6, 1, 3, 3, 1, 4, 2, 1])[0]
        return f"{base}[{form.format(offset)}]"

    def value(self, depth=2):
        pick = self.rng.choice
        if depth == 0:
            byte = self.place("q") if "q" in self.parameters else "-3"
            return pick(
                ["a", "b", "b", "i", "at", "0", "5", "w[1]", self.place(), self.place(), byte]
                + ["int(bump(w))", "(b := (b + 3) & 0xFF)"]
            )
        x, y = self.value(depth - 1), self.value(self.rng.randrange(depth))
        x, y = pick([(x, y), (y, x)])
        return pick(
            [f"({x} {op} {y})" for op in "+-&|^+"]
            + [f"({x} * {y} >> 9)", f"int(mul15({x}, {y}))", f"int(magnitude({x}))", x]
            + [f"({x} + int(bump(w)))", f"({x} if {self.condition(0)} else {y})"]
            + [f"int(minus({x}, {y}))", f"int(peek(w, {x}))", f"int(swap(w, {x}, {y}))"]
            + [f"int(swap(w, b, {x}))", f"int(minus(b, {x}))"]
        )

    def condition(self, depth=1):
        pick = self.rng.choice
        right = pick(["0", self.value(depth)])
        test = f"{self.value(0)} {pick(['<', '<=', '==', '!=', '>', '>='])} {right}"
        return pick([test, test, f"{test} {pick(['and', 'or'])} {self.value(0)} != 0"])

    def block(self, depth, length):
        return [line for _ in range(length) for line in self.statement(depth)]

    def statement(self, depth):
        kind = self.rng.randrange(9 if depth else 6)
        target = self.rng.choice(["a", "b", self.place(), self.place()])
        if kind < 2:
            return [f"{target} = ({self.value()} & 0xFFF) - 0x800"]
        if kind < 4:
            return [f"{target} {self.rng.choice(['+=', '-=', '^=', '>>='])} {self.value()} & 7"]
        if kind == 4 or (kind == 5 and "q" not in self.parameters):
            return [f"at = {self.value(1)} & 15"]
        if kind == 5:
            return [f"{self.place('q')} = {self.value()} & 0xFF"]
        inner = ["    " + line for line in self.block(0 if kind > 6 else depth - 1, 3)]
        if kind == 6:
            return [f"if {self.condition()}:", *inner, "else:", "    b += 1"]
        if kind == 7:
            return ["i = 0", "while i < 3:", *inner, "    i += 1"]
        if self.rng.random() < 0.3:
            return ["for i in range(3):", *inner]  # not unrolled, as `i` is read afterwards
        stop = f"    if n & 1 == 1 and n > 0 and {self.condition(0)}: break"
        return ["for n in range(4):", stop, "    w[at + n] += w[n + 40] & 7 if n else 1", inner[0]]


def program():
    kernels = [RandomKernel(seed) for seed in range(KERNELS)]
    table = ", ".join(f"(kernel{n}, {kernel.parameters})" for n, kernel in enumerate(kernels))
    return {"user": "\n".join([START, *(k.text for k in kernels), f"KERNELS = [{table}]"])}


@pytest.fixture(scope="module")
def expected():
    return CheckedDevice(program()).module("user").run()


@pytest.mark.parametrize("architecture", [CORTEX_M4, CORTEX_M0])
def test_random_kernels_keep_their_results_as_arm_code(architecture, expected):
    device = ArmDevice(architecture, program())
    assert device.module("user").run() == expected
    assert len([name for name in device.kernels if name.startswith("user.kernel")]) == KERNELS


def test_viper_itself_evaluates_random_kernels_in_pythons_order(expected):
    assert ArmDevice(CORTEX_M4, program(), rewritten=False).module("user").run() == expected


@needs_micropython
def test_random_kernels_keep_their_results_in_micropython(expected):
    printed = unix.run("import user; print(user.run())", entries=["user"], extra=program())
    assert ast.literal_eval(printed) == expected


def test_work_on_a_record_takes_half_the_instructions_once_built():
    text = source("""
        @micropython.viper
        def kernel(w: ptr32, at: int, rounds: int) -> int:
            while rounds != 0:
                w[at + 1] += w[at + 2]
                w[0] += 1
                rounds -= 1
            return 0
        """)
    totals = {}
    for rewritten in (False, True):
        device = ArmDevice(CORTEX_M4, {"user": text}, rewritten=rewritten)
        with device.counting() as counts:
            device.module("user").kernel(array("i", range(8)), 3, 100)
        totals[rewritten] = counts.total
    assert totals[True] < totals[False] / 2
