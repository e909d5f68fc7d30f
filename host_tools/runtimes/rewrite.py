"""The build step: one module's source in, the text that gets compiled out."""

import ast
from enum import Enum
from typing import Any

from host_tools.runtimes.effects import names_in
from host_tools.runtimes.inliner import FoldConstants, Inliner
from host_tools.runtimes.sources import Sources
from host_tools.runtimes.tuning import tune
from host_tools.runtimes.unrolling import unroll
from host_tools.runtimes.viper_types import (
    FAR_INDEX,
    POINTERS,
    Types,
    cast_of,
    clone,
    is_kernel,
    is_rare,
)


class Target(Enum):
    VIPER_32 = "a board"
    COMPACT = "a board with a small heap, on which `@rare` kernels are bytecode"
    VIPER_64 = "the unix port on x64"
    PLAIN = "CPython, or a MicroPython without native code"


def rewrite(sources: Sources, module: str, target: Target) -> str:
    """Code outside kernels keeps its lines where it can, so tracebacks point into the source."""
    tree = sources.parse(module)
    used_before = names_in(tree)
    is_compact = target is Target.COMPACT
    _DropUnneeded(keeps_rare=is_compact).visit(tree)
    FoldConstants(sources, module).visit(tree)
    inliner = Inliner(sources, module, is_compact)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and is_kernel(node):
            inliner.expand(node)
            if is_rare(node):
                _DropViper(sources, module).visit(node)
                continue
            unroll(node)
            if target is not Target.PLAIN:
                tune(node, word_bits=64 if target is Target.VIPER_64 else 32)
                _avoid_far_offsets(node)
            if target is Target.VIPER_64:
                _SignExtend(node).visit(node)
    for name, home in sorted(inliner.borrowed.items()):
        tree.body.insert(0, ast.ImportFrom(home, [ast.alias(name)], 0))
    used_before |= set(inliner.borrowed)
    if target is Target.PLAIN:
        _DropViper(sources, module).visit(tree)
    if not sources.is_package(module):  # a package imports names in order to pass them on
        _drop_imports(tree, used_before - names_in(_DropViper(sources, module).bare(tree)))
    _put_kernels_last(tree)
    return _unparse_in_place(tree)


def sign_extended(text: str) -> str:
    """A source that is not built, changed only as far as x64 viper needs."""
    tree = ast.parse(text)
    kernels = [n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef) and is_kernel(n)]
    for kernel in kernels:
        _SignExtend(kernel).visit(kernel)
    return _unparse_in_place(tree) if kernels else text


class _DropUnneeded(ast.NodeTransformer):
    """Docstrings, annotations outside kernels, markers and what only a type checker reads."""

    def __init__(self, keeps_rare: bool) -> None:
        self._markers = ("inline",) if keeps_rare else ("inline", "rare")

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.expr):
            return node
        self.generic_visit(node)
        match node:
            case ast.Expr(ast.Constant(str())) | ast.AnnAssign(value=None):
                return None
            case ast.If(ast.Name("TYPE_CHECKING")):
                return node.orelse
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                return ast.copy_location(ast.Assign([target], value), node)
            case ast.FunctionDef():
                node.decorator_list = [
                    d for d in node.decorator_list if ast.unparse(d) not in self._markers
                ]
                if not is_kernel(node):
                    _drop_annotations(node)
        if getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
        return node


class _DropViper(ast.NodeTransformer):
    """Removes what only MicroPython's compiler reads."""

    def __init__(self, sources: Sources, module: str) -> None:
        self._sources, self._module = sources, module

    def bare(self, tree: ast.Module) -> ast.Module:
        return self.visit(clone(tree))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        emitters = ("micropython.viper", "micropython.native", "rare")
        node.decorator_list = [d for d in node.decorator_list if ast.unparse(d) not in emitters]
        _drop_annotations(node)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Name(name), [argument]) if name in ("const", *POINTERS):
                return argument
            case ast.Call(args=[ast.Call(callee) as call]) if cast_of(node) == "int":
                match self._sources.definition(self._module, callee):
                    case (_, ast.FunctionDef(returns=ast.Name("int"))):
                        return call
        return node


class _SignExtend(ast.NodeTransformer):
    """x64 viper fills the upper half of a ptr32 load with zeros, so -1 would read as 2**32 - 1."""

    def __init__(self, kernel: ast.FunctionDef) -> None:
        self._types = Types(kernel)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Store) or self._types.of(node.value) != "ptr32":
            return node
        return _extended(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        # With any other operator, the upper half has no bearing on the lower.
        reads_sign = isinstance(node.op, ast.RShift | ast.FloorDiv | ast.Mod)
        if not (reads_sign and isinstance(node.target, ast.Subscript)):
            return node
        if self._types.of(node.target.value) != "ptr32":
            return node
        # The pointer and the index are evaluated once, and before the value.
        base = ast.NamedExpr(ast.Name("_signed_base", ast.Store()), node.target.value)
        index = ast.NamedExpr(ast.Name("_signed_index", ast.Store()), node.target.slice)
        value = ast.BinOp(_extended(ast.Subscript(base, index, ast.Load())), node.op, node.value)
        target = ast.Subscript(ast.Name(base.target.id), ast.Name(index.target.id), ast.Store())
        return ast.copy_location(ast.Assign([target], value), node)


def _avoid_far_offsets(kernel: ast.FunctionDef) -> None:
    """Have a large constant index computed, which `int()` makes the compiler do.

    For a large immediate offset, mpy-cross 1.29 overwrites the pointer on Xtensa and RV32.
    """
    types = Types(kernel)
    for node in ast.walk(kernel):
        match node:
            case ast.Subscript(base, ast.Constant(int(index))) if index >= FAR_INDEX:
                if types.of(base) in POINTERS:
                    node.slice = ast.parse(f"int({index}) + 0", mode="eval").body


def _extended(load: ast.expr) -> ast.expr:
    raised = ast.BinOp(load, ast.LShift(), ast.Constant(32))
    return ast.BinOp(raised, ast.RShift(), ast.Constant(32))


def _drop_annotations(function: ast.FunctionDef) -> None:
    function.returns = None
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None


def _drop_imports(tree: ast.Module, unused: set[str]) -> None:
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            node.names = [a for a in node.names if (a.asname or a.name) not in unused]
    tree.body = [node for node in tree.body if getattr(node, "names", None) != []]


def _put_kernels_last(tree: ast.Module) -> None:
    """They have grown, and would push other code off its lines."""
    needed_at_import: set[str] = set()
    for node in tree.body:
        for statement in node.body if isinstance(node, ast.ClassDef) else [node]:
            if not isinstance(statement, ast.FunctionDef):
                needed_at_import |= names_in(statement)
    if not needed_at_import & {getattr(node, "name", None) for node in tree.body}:
        tree.body.sort(key=is_kernel)


def _statements(tree: ast.AST) -> list[ast.stmt]:
    found = [tree] if isinstance(tree, ast.stmt) else []
    for child in ast.iter_child_nodes(tree):
        if not isinstance(child, ast.expr):
            found += _statements(child)
    return found


def _unparse_in_place(tree: ast.Module) -> str:
    wanted = [getattr(statement, "lineno", 0) for statement in _statements(tree)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value = ast.Constant(0)  # a docstring would be written with its line breaks
    text = ast.unparse(tree)
    placed = [statement.lineno for statement in _statements(ast.parse(text))]
    home = dict(zip(placed, wanted, strict=True))
    lines: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line:
            lines += [""] * (home.get(number, 0) - 1 - len(lines)) + [line]
    return "\n".join(lines) + "\n"
