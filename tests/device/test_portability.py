"""What all of `device` must keep to, so that it means the same on every board."""

import ast

import pytest

from host_tools.runtimes import unix
from host_tools.runtimes.build import build, built_text
from host_tools.runtimes.inliner import FoldConstants
from host_tools.runtimes.rewrite import Target
from host_tools.runtimes.sources import Sources
from host_tools.runtimes.viper_types import (
    FAR_INDEX,
    POINTERS,
    Types,
    cast_of,
    declared,
    is_kernel,
    is_rare,
)
from tests.runtimes import needs_micropython, source

# In the firmware of the stm32, rp2 and esp32 ports since 1.24, or of the one port that needs it.
STOCK_MODULES = {
    *("array", "asyncio", "binascii", "collections", "errno", "gc", "hashlib", "io", "json"),
    *("machine", "math", "micropython", "os", "random", "select", "struct", "sys", "time"),
    *("deflate", "uctypes", "vfs", "pyb", "rp2", "esp", "esp32", "network", "socket"),
}


@pytest.mark.parametrize("rewritten", [True, False], ids=["built", "as-written"])
@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_all_of_device_compiles(architecture, rewritten):
    folder = build(architecture, rewritten=rewritten)
    assert len(list(folder.rglob("*.mpy"))) == len(Sources().texts)


def test_device_imports_only_itself_and_stock_modules():
    sources = Sources()
    for module in sources.texts:
        tree = ast.parse(built_text(sources, module, Target.VIPER_32))
        assert set(sources.imports(module, tree)) <= {*sources.texts, *STOCK_MODULES}, module


@needs_micropython
def test_every_built_module_imports_in_micropython():
    modules = list(Sources().texts)
    script = f"for name in {modules}:\n    __import__(name)\n    print(name)"
    assert unix.run(script).split() == modules


def trap_at(node, types, callee, in_rare):
    """Why viper would get this node wrong, or run it on objects; `callee` finds a kernel."""
    match node:
        case ast.FunctionDef(args=args) if len(args.args) > 6 or args.defaults:
            return "more than six arguments, or defaults"
        case ast.Constant(int(value)) if not -(2**30) <= value < 2**30:
            return "a literal beyond a small int is an object"
        case ast.UnaryOp(ast.USub() | ast.Invert()):
            return "-x and ~x can overwrite x"
        case ast.Compare(ops=[_, _, *_]):
            return "a chained comparison"
        case ast.BinOp(left, _, right) if {types.of(left), types.of(right)} & set(POINTERS):
            return "pointer arithmetic"
        case ast.Subscript(base, ast.Constant(int(at))) if at < 0 and types.of(base) in POINTERS:
            return "a negative index"
        case ast.Subscript(base, ast.Constant(int(at))) if at >= FAR_INDEX:
            if types.of(base) in POINTERS:
                return "a constant index this large is miscompiled for Xtensa; write int(INDEX) + 0"
        case ast.Call(ast.Name("abs" | "min" | "max" | "divmod" | "pow" as name)):
            return f"{name}() works on objects"
        case ast.Call(ast.Name("range"), [_, _, step]) if not isinstance(step, ast.Constant):
            return "range() with a variable step allocates"
        case ast.Call(function, arguments) if not cast_of(node):
            kernel = callee(function)
            wanted = [declared(arg.annotation) for arg in kernel.args.args] if kernel else []
            for index, given in enumerate(map(types.of, arguments)):
                if given in POINTERS and wanted[index : index + 1] != [given]:
                    return "a pointer is passed on as a bare address"
                if given in POINTERS and is_rare(kernel) and not in_rare:
                    return "a rare kernel may be bytecode, so it needs the array itself"
    return None


def traps(sources, module):
    def callee(function):
        found = sources.definition(module, function)
        return found.node if found and is_kernel(found.node) else None

    tree = FoldConstants(sources, module).visit(sources.parse(module))
    for kernel in filter(is_kernel, ast.walk(tree)):
        types = Types(kernel)
        for node in ast.walk(kernel):
            if trap := trap_at(node, types, callee, is_rare(kernel)):
                yield f"{sources.paths[module]}:{node.lineno}: {trap}"


def test_no_kernel_falls_into_a_viper_trap():
    sources = Sources()
    assert [trap for module in sources.texts for trap in traps(sources, module)] == []


@pytest.mark.parametrize(
    "expression",
    ["-x", "~x", "0x40000000", "1 << 30", "0 < x < 9", "p + 4", "p[-1]", "abs(x)", "max(x, 0)"]
    + ["p[256]", "print(p)", "kernel(x, p)", "range(0, 9, x)"],
)
def test_each_trap_is_noticed(expression):
    text = source(f"\n@micropython.viper\ndef kernel(p: ptr32, x: int): y = {expression}")
    assert len(list(traps(Sources({"user": text}), "user"))) == 1


@pytest.mark.parametrize(("argument", "count"), [("p", 1), ("array", 0)])
def test_a_bare_pointer_for_a_rare_kernel_is_noticed(argument, count):
    text = source(f"""
        @rare
        @micropython.viper
        def seldom(p: ptr32): p[0] = 1
        @micropython.viper
        def kernel(p: ptr32, array: object): seldom({argument})
        """)
    assert len(list(traps(Sources({"user": text}), "user"))) == count
