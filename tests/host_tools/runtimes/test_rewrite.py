import ast
import random
from array import array

import pytest

from host_tools.errors import OwlError
from host_tools.runtimes import unix
from host_tools.runtimes.build import compile_text
from host_tools.runtimes.copies import DeviceCopy
from host_tools.runtimes.effects import calls_out
from host_tools.runtimes.rewrite import Target, rewrite, sign_extended
from host_tools.runtimes.sources import Sources
from tests.runtimes import COPIES, needs_micropython, source

HELPERS = source("""
    from device.fixed import mul15

    SCALE = const(3)
    SLOT = const(SCALE - 2)
    _SECRET = const(7)

    @micropython.viper
    def bump(p: ptr32) -> int:
        p[0] += 1
        return p[0]

    @inline
    @micropython.viper
    def twice(a: int) -> int:
        "A docstring does not count as a statement."
        return a + a

    @inline
    @micropython.viper
    def nested(a: int, b: int) -> int:
        return int(mul15(int(twice(a + _SECRET)), b)) - b

    @inline
    @micropython.viper
    def backwards(a: int, b: int) -> int:
        return b * 100 - a

    @inline
    @micropython.viper
    def choose(flag: int, a: int) -> int:
        return a * a if flag else a

    @inline
    @micropython.viper
    def first_plus(p: ptr32, a: int) -> int:
        return p[0] + a

    @inline
    @micropython.viper
    def ignore(a: int) -> int:
        return 1

    @inline
    @micropython.viper
    def clamp(x: int, limit: int) -> int:
        if x > limit:
            return limit
        x = int(twice(x + 1))
        return x

    @inline
    @micropython.viper
    def fill(p: ptr32, a: int) -> int:
        x = 0
        while x < 2:
            p[x] += int(twice(a))
            a = int(clamp(a, 9))
            x += 1
        return p[0]

    @inline
    @micropython.viper
    def bumped(p: ptr32) -> int:
        return int(bump(p))

    @inline
    @micropython.viper
    def next_squared(a: int) -> int:
        return (a := a + 1) * a
    """)
IMPORTS = (
    "from helpers import SCALE, SLOT, backwards, bump, bumped, choose, first_plus, ignore, nested, "
    "clamp, fill, next_squared, twice; import helpers as h; "
    "from device.fixed import magnitude, mul15, mul30"
)


def modules(**bodies):
    """`helpers`, and `user` with one kernel for each body."""
    kernels = "".join(
        f"\n@micropython.viper\ndef {name}(p: ptr32, x: int) -> int:\n    {body}"
        for name, body in bodies.items()
    )
    return {"helpers": HELPERS, "user": source("\n" + IMPORTS) + kernels}


def built(body):
    return rewrite(Sources(modules(kernel=body)), "user", Target.VIPER_32)


def test_constants_are_folded_and_nothing_is_left_to_import():
    text = built("return p[int(SLOT)] * int(h.SCALE)")
    assert "return p[1] * 3" in text
    assert "import helpers" not in text and "SLOT" not in text


def test_nested_helpers_from_other_modules_leave_no_call():
    tree = ast.parse(built("fill(p, x); return int(nested(p[1], int(magnitude(x))))"))
    assert not calls_out(tree)


def test_a_pasted_helper_brings_the_import_of_the_kernel_that_it_calls():
    extra = {
        "helpers": HELPERS,
        "user": source("""
        from helpers import bumped
        @micropython.viper
        def kernel(p: ptr32) -> int: return int(bumped(p))
        """),
    }
    assert "bumped" not in rewrite(Sources(extra), "user", Target.VIPER_32)
    for runtime in ("built", "cortex-m4"):
        assert COPIES[runtime](extra=extra).module("user").kernel(array("i", [4])) == 5


def test_an_argument_used_twice_is_evaluated_once():
    assert built("return int(twice(p[x]))").count("p[x]") == 1


def test_a_short_loop_is_written_out_without_its_settled_conditions():
    text = built("for i in range(int(SCALE)):\n        if i != 1: p[i] = 5\n    return 0")
    assert " ".join(text.split()).endswith("int: p[0] = 5 p[2] = 5 return 0")


TRICKY = {
    "precedence": "return 100 - int(twice(x - 1)) * int(backwards(x | 1, 2 - x))",
    "side_effect_once": "return int(twice(int(bump(p))))",
    "side_effects_in_order": "return int(backwards(int(bump(p)), int(bump(p))))",
    "side_effect_before_load": "return int(backwards(int(bump(p)), p[0]))",
    "side_effect_before_body": "return int(first_plus(p, int(bump(p))))",
    "side_effect_of_unused_argument": "return int(ignore(int(bump(p))))",
    "argument_first_used_in_a_branch": "return int(choose(x & 1, p[1] + 1))",
    "helper_calling_its_own_modules_kernel": "return int(bumped(p))",
    "siblings": "return int(mul15(int(twice(p[1])), int(twice(p[2])) + int(twice(x+1))))",
    "local_that_hides_a_constant": "SCALE = x + 1; return SCALE",
    "comparison_as_argument": "return int(twice(x > 0))",
    "constant_arguments": "return int(mul30(-123456789, 0x3FFFFFFF)) + int(mul15(x << 16, -3))",
    "loop_condition": "while int(twice(p[0] + 1)) < 200: p[0] += 7\n    return p[0]",
    "nested_loops": "for i in range(3):\n        for j in range(i): p[i] += p[j]\n    return 0",
    "counter_read_after_its_loop": "for i in range(3): p[i] += i\n    return i",
    "loop_left_early": "for i in range(2, -1, -1):\n        if p[i] < 0: break\n        x += 1\n"
    "    return x",
    "pass_cut_short": "for i in range(3):\n        if p[i] < 0: continue\n        x += 1\n"
    "    return x",
    "block_keeps_callers_variables": "y = int(clamp(x, 3)) + int(clamp(x + 1, x)); return y + x",
    "block_in_its_own_argument": "return int(clamp(x + 1, int(clamp(p[1], int(clamp(x, 2))))))",
    "block_as_statement": "fill(p, x); fill(p, 3); return x",
    "block_after_a_load": "return p[0] - int(fill(p, x))",
    "block_stored_through_a_pointer": "p[0] += int(fill(p, x)); p[p[0] & 1] = int(fill(p, 1))"
    "; return 0",
    "block_in_a_branch": "return 1 if x > 0 and int(fill(p, x)) else 0",
    "block_in_conditions": "if x > 5: x = 0\n    elif int(fill(p, x)) > 0: x = 1\n    return x",
    "block_in_a_loop": "while int(clamp(x, 20)) < 20: x = int(clamp(x + 11, 99))\n    return x",
    "block_in_an_expression_helper": "return int(backwards(int(fill(p, x)), p[0]))",
    "index_changed_by_the_value": "p[0] &= 1; p[p[0]] += int(bump(p)); return 0",
    "index_changed_by_a_signed_step": "p[0] &= 1; p[p[0]] //= int(bump(p)) + 1; return 0",
    "index_rebound_by_the_value": "x &= 1; p[x] += (x := 2); return x",
    "argument_rebound_by_the_next": "return int(backwards(x, (x := x + 1)))",
    "argument_rebound_by_the_last": "return int(backwards((x := x + 1), x + 2))",
    "unused_argument_that_binds": "return int(ignore(x := x + 1)) + x",
    "helper_rebinding_its_parameter": "return int(next_squared(x)) + x",
    "block_argument_rebound_by_the_next": "return int(clamp(x, (x := x - 1)))"
    " + int(clamp(x, (x := x + 4)))",
    "block_rebinding_what_was_read": "x += int(clamp(x := 2, 5)); return x - int(clamp(x := 1, 5))",
    "counter_as_the_next_limit": "for i in range(3): x += i\n    for i in range(i): p[i] = 7\n"
    "    return x",
    "counter_reused_inside": "for i in range(2):\n        for i in range(3): x += i\n"
    "        p[i] += 1\n    return x",
    "conditional_step": "x -= 1 if p[0] == 0 or p[1] < 0 else x + 2 + 3 + 0; return x",
    "negative_loads": "p[1] >>= 1; p[x & 1] //= 3; p[2] %= 7; p[0] -= 5; return int(p[1] < 0)",
}
_rng = random.Random(1)
INPUTS = [([_rng.randint(-90, 90) for _ in range(3)], _rng.randint(-9, 9)) for _ in range(20)]
RUN = """
results = []
for name in names:
    for values, x in inputs:
        p = array("i", values)
        results.append((name, getattr(user, name)(p, x), list(p)))
"""


def outcomes(device):
    scope = {"user": device.module("user"), "array": array, "names": TRICKY, "inputs": INPUTS}
    exec(RUN, scope)
    return scope["results"]


@pytest.mark.parametrize("runtime", ["built", "cortex-m4", "cortex-m0", "cortex-m4-unbuilt"])
def test_built_code_does_what_its_source_does(runtime):
    extra = modules(**TRICKY)
    assert outcomes(COPIES[runtime](extra=extra)) == outcomes(DeviceCopy(extra))


@needs_micropython
def test_built_code_does_what_its_source_does_in_micropython():
    extra = modules(**TRICKY)
    start = f"import user; from array import array; names = {list(TRICKY)}; inputs = {INPUTS}"
    printed = unix.run(start + RUN + "print(results)", entries=["user"], extra=extra)
    assert ast.literal_eval(printed) == outcomes(DeviceCopy(extra))


GLUE = source("""
    from array import array

    class Box:
        at = 0

    level, box, table = 0, Box(), array("i", [-80, -90, -100, -110] * 8)

    def step():
        global level
        level += 1
        box.at += 1
        return level

    def next_table():
        step()
        return table

    @inline
    @micropython.viper
    def level_plus(a: int) -> int:
        return int(level) * 10 + a

    @inline
    @micropython.viper
    def earlier(old) -> int:
        new = int(step())
        return int(old) * 10 + new

    @inline
    @micropython.viper
    def skip() -> int:
        global level
        level = int(level) + 2
        return 1

    @micropython.viper
    def kernel(p: ptr32) -> int:
        p[int(level)] += int(step())
        p[int(box.at)] += int(step())
        ptr32(next_table())[2] >>= 1
        p[10] = int(level_plus(int(step())))
        p[11] = int(level) * 100 + int(earlier(box.at))
        p[12] = int(earlier(level))
        return int(skip())

    def run():
        return kernel(table), level, list(table)
    """)


@needs_micropython
def test_globals_and_attributes_are_read_on_the_right_side_of_a_call_that_changes_them():
    extra = {"user": GLUE}
    expected = DeviceCopy(extra).module("user").run()
    assert COPIES["built"](extra=extra).module("user").run() == expected
    printed = unix.run("import user; print(user.run())", entries=["user"], extra=extra)
    assert ast.literal_eval(printed) == expected


def test_what_only_readers_and_type_checkers_need_is_dropped_and_lines_stay_put():
    text = source('''
        if TYPE_CHECKING:
            from typing import Any

        class Empty:
            """Two
            lines."""

        def function(a: "Any") -> None:
            b: int = (
                a
            )
            raise ValueError(b)
        ''')
    result = rewrite(Sources({"user": text}), "user", Target.VIPER_32)
    assert not any(word in result for word in ("Any", "Two", "TYPE_CHECKING", "int"))
    assert result.splitlines()[12] == text.splitlines()[12] == "    raise ValueError(b)"


def test_a_far_index_is_computed_since_xtensa_code_would_add_the_offset_to_itself():
    text = source("\n@micropython.viper\ndef kernel(a, b, p: ptr32) -> int: return p[300]")
    doubling = bytes.fromhex("a2a4b0 aaaa")  # movi a10, 1200; add.n a10, a10, a10
    result = rewrite(Sources({"user": text}), "user", Target.VIPER_32)
    assert "p[int(300) + 0]" in result
    assert doubling not in compile_text(result, "user.py", "xtensawin")


def test_sign_extension_alone_touches_only_loads_through_ptr32():
    text = sign_extended(modules(kernel="q = ptr8(p); p[0] = p[1] + q[2]; return SLOT")["user"])
    assert "p[0] = (p[1] << 32 >> 32) + q[2]" in text and "return SLOT" in text


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("\n            while a: return a", "inside a loop"),
        ("return int(wrong(a))", "cannot call itself"),
    ],
)
def test_a_helper_that_cannot_be_inlined_is_refused_with_its_line(body, cause):
    text = source(f"""
        @inline
        @micropython.viper
        def wrong(a: int) -> int: {body}
        @micropython.viper
        def kernel(a: int) -> int: return int(wrong(a))
        """)
    with pytest.raises(OwlError, match=rf"user.py \(line 4\).*{cause}"):
        rewrite(Sources({"user": text}), "user", Target.VIPER_32)
