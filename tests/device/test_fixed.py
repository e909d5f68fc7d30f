import json
import math
import random
from fractions import Fraction

import pytest

from host_tools.runtimes import unix
from tests.runtimes import COPIES, device_on, needs_micropython, source

LIMIT = 2**30


def sizes(rng, bits, count, signed=True):
    """Every power of two and its neighbours, then values spread evenly over the exponents."""
    edges = {2**n + step for n in range(bits + 1) for step in (-1, 0, 1)}
    values = [value for value in edges if value < 2**bits]
    values += [rng.getrandbits(rng.randint(1, bits)) for _ in range(count - len(values))]
    rng.shuffle(values)
    return [value * rng.choice((-1, 1)) if signed else value for value in values]


def cases(name, count=400):
    rng = random.Random(name)
    a, b, top = sizes(rng, 30, count), sizes(rng, 30, count), LIMIT - 1
    if name == "mul15":
        pairs = [*zip(a, sizes(rng, 16, count), strict=True), (32767, 65535), (-1, -65535)]
        return [(x, y) for x, y in pairs if abs(x * y) >> 15 < top]
    if name == "mul30":
        return [*zip(a, b, strict=True), (top - 2, top), (2 - top, top), (2 - top, -top)]
    if name == "elapsed_us":
        return [(x % LIMIT, y % LIMIT) for x, y in zip(a, b, strict=True)]
    if name == "divide":
        triples = [(x, abs(y) or 1, rng.randint(0, 30)) for x, y in zip(a, b, strict=True)]
        triples += [(2**n - 2, 2**n - 1, 30) for n in range(2, 31)]
        return [(x, y, bits) for x, y, bits in triples if (abs(x) << bits) // y < LIMIT]
    if name == "isqrt":
        return [(abs(x),) for x in a] + [(n * n - k,) for n in (2, 255, 32767) for k in (0, 1)]
    return [(x,) for x in a]


# name: (the exact result, how far the kernel may be from it)
EXACT = {
    "mul15": (lambda a, b: Fraction(a * b, 2**15), 0.5),
    "mul30": (lambda a, b: Fraction(a * b, 2**30), 2),
    "magnitude": (abs, 0),
    "elapsed_us": (lambda later, earlier: (later - earlier + LIMIT // 2) % LIMIT - LIMIT // 2, 0),
    "isqrt": (math.isqrt, 0),
    "divide": (lambda a, b, bits: int(Fraction(a << bits, b)), 0),
}


def caller(name):
    """A kernel that takes the arguments from a buffer, so that an @inline helper is pasted."""
    arguments = ", ".join(f"p[{index}]" for index in range(len(cases(name)[0])))
    return source(f"""
        from array import array
        from device.fixed import {name}

        @micropython.viper
        def kernel(p: ptr32) -> int:
            return int({name}({arguments}))

        def run(cases):
            return [kernel(array("i", case)) for case in cases]
        """)


CALLERS = {f"call_{name}": caller(name) for name in EXACT}


def on_cpython(name):
    return [getattr(device_on("cpython").module("device.fixed"), name)(*c) for c in cases(name)]


@pytest.mark.parametrize("name", EXACT)
def test_results_are_as_near_to_exact_arithmetic_as_stated(name):
    exact, tolerance = EXACT[name]
    for case, result in zip(cases(name), on_cpython(name), strict=True):
        assert abs(result - exact(*case)) <= tolerance, case


@pytest.mark.parametrize("runtime", COPIES)
def test_every_runtime_gives_the_same_integers(runtime):
    device = COPIES[runtime](extra=CALLERS)
    for name in EXACT:
        assert device.module(f"call_{name}").run(cases(name)) == on_cpython(name), name


@needs_micropython
def test_micropython_gives_the_same_integers():
    script = "\n".join(f"print(__import__('call_{n}').run({cases(n)}))" for n in EXACT)
    lines = unix.run(script, entries=CALLERS, extra=CALLERS).splitlines()
    assert [json.loads(line) for line in lines] == [on_cpython(name) for name in EXACT]
