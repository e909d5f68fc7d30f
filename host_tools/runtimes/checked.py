"""A copy of `device` whose kernels fail wherever a board's 32-bit code would differ."""

import ast
import functools
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any, NoReturn

from host_tools.runtimes.copies import DeviceCopy
from host_tools.runtimes.inliner import FoldConstants
from host_tools.runtimes.viper_types import (
    ITEM_BYTES,
    POINTERS,
    SMALL_INTS,
    Types,
    cast_of,
    declared,
    is_kernel,
)

_WORDS = range(-(2**31), 2**31)


class KernelFault(ArithmeticError):
    """A board would have wrapped, allocated, or touched memory outside the buffer."""


class CheckedDevice(DeviceCopy):
    """An index past the end, a division by zero or a store that does not fit fails as usual."""

    def __init__(self, extra: Mapping[str, str] | None = None) -> None:
        super().__init__(extra)
        self._builtins |= {"_fault": _fault, "_signature": _signature, "_pointer": _pointer}

    def _compile(self, name: str) -> CodeType:
        tree = self.sources.parse(name)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and is_kernel(node):
                FoldConstants(self.sources, name).visit(node)
                checks = _Checks(Types(node))
                node.body = [checks.visit(statement) for statement in node.body]
                kinds = [declared(arg.annotation) for arg in node.args.args]
                guard = f"_signature({kinds!r}, {declared(node.returns)!r})"
                node.decorator_list.append(_placed(ast.parse(guard, mode="eval").body, node))
        return compile(ast.fix_missing_locations(tree), self.sources.file(name), "exec")


class _Checks(ast.NodeTransformer):
    def __init__(self, types: Types) -> None:
        self._types = types

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        native = self._types.of(node) == "int"
        self.generic_visit(node)
        if not native or isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
            return node
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = _within(node.right, range(32), "a shift by {}")
        if isinstance(node.op, ast.RShift):
            return node
        return _within(node, _WORDS, "an intermediate of {}, beyond 32 bits")

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        native = self._types.of(node.value) in POINTERS
        self.generic_visit(node)
        if native:
            node.slice = _within(node.slice, range(2**30), "an index of {}")
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        target, before = node.target, []
        if self._types.of(target) != "int":
            return self.generic_visit(node)
        if isinstance(target, ast.Subscript):
            before = [ast.Assign([ast.Name("_index", ast.Store())], target.slice)]
            target.slice = ast.Name("_index", ast.Load())
        old = _placed(ast.parse(ast.unparse(target), mode="eval").body, node)
        assignment = ast.Assign(
            [target], ast.copy_location(ast.BinOp(old, node.op, node.value), node)
        )
        steps = [self.visit(ast.copy_location(step, node)) for step in (*before, assignment)]
        return ast.copy_location(ast.If(ast.Constant(True), steps, []), node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        cast = cast_of(node)
        native = [self._types.of(argument) == "int" for argument in node.args]
        self.generic_visit(node)
        if cast == "int":
            return _within(node, _WORDS, "a cast of {}, beyond 32 bits")
        if cast:
            arguments = [*node.args, ast.Constant(cast)]
            return ast.copy_location(
                ast.Call(ast.Name("_pointer", ast.Load()), arguments, []), node
            )
        node.args = [
            _within(argument, SMALL_INTS, "an argument of {}, beyond a small int")
            if boxed
            else argument
            for argument, boxed in zip(node.args, native, strict=True)
        ]
        return node


def _within(value: ast.expr, allowed: range, complaint: str) -> ast.expr:
    """`value`, checked in line: a call for each operation would be several times as slow."""
    if isinstance(value, ast.Constant) and value.value in allowed:
        return value
    test = f"{allowed.start} <= (_value := 0) < {allowed.stop}"
    check: Any = ast.parse(f"_value if {test} else _fault({complaint!r}, _value)", mode="eval").body
    _placed(check, value).test.comparators[0].value = value
    return check


def _placed(tree: Any, place: ast.AST) -> Any:
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree


def _fault(complaint: str, value: object) -> NoReturn:
    raise KernelFault(complaint.format(value))


def _pointer(buffer: Any, kind: str) -> Any:
    if memoryview(buffer).itemsize != ITEM_BYTES[kind]:
        _fault(f"a {kind} to a {{}} of another item size", type(buffer).__name__)
    return buffer


def _signature(kinds: list[str], result_kind: str) -> Callable[..., Any]:
    def check(value: Any, kind: str, role: str) -> Any:
        if kind in POINTERS:
            _pointer(value, kind)
        elif kind == "int" and not (isinstance(value, int) and value in SMALL_INTS):
            _fault(f"{role} {{!r}}, which is not a small int", value)
        return value

    def decorate(kernel: Callable[..., Any]) -> Callable[..., Any]:
        given, returns = f"{kernel.__name__} is given", f"{kernel.__name__} returns"

        @functools.wraps(kernel)
        def checked(*arguments: Any) -> Any:
            for value, kind in zip(arguments, kinds, strict=True):
                check(value, kind, given)
            return check(kernel(*arguments), result_kind, returns)

        return checked

    return decorate
