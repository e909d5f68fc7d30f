"""A copy of `device` whose kernels fail wherever a board's 32-bit code would differ."""

import ast
import functools
from array import array
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any, NoReturn

import numpy as np

from host_tools.runtimes.copies import DeviceCopy
from host_tools.runtimes.inliner import FoldConstants
from host_tools.runtimes.slots import Declarations, Limits
from host_tools.runtimes.viper_types import (
    ITEM_BYTES,
    POINTERS,
    SMALL_INTS,
    Types,
    cast_of,
    declared,
    is_kernel,
    is_rare,
)

_WORDS = range(-(2**31), 2**31)


class KernelFault(ArithmeticError):
    """A board would have wrapped, allocated, touched memory outside the buffer, or left a
    slot outside its declared range."""


class CheckedDevice(DeviceCopy):
    """An index past the end, a division by zero or a store that does not fit fails as usual."""

    def __init__(self, extra: Mapping[str, str] | None = None) -> None:
        super().__init__(extra)
        watch = _Watch()
        self._builtins |= {"_fault": _fault, "_signature": watch.signature}
        self._builtins |= {"_pointer": watch.pointer, "_declared": self._declared}
        self._slots = Declarations(self.sources)

    def _declared(self, buffer: "array[int]", module: str, slot: str) -> "array[int]":
        layout = self._slots.layout_of(module, ast.parse(slot, mode="eval").body)
        assert layout
        declared_buffer = _DeclaredBuffer("i", buffer)
        declared_buffer.limits = self._slots.limits(layout, len(buffer))
        return declared_buffer

    def _mark_buffers(self, name: str, tree: ast.Module) -> None:
        """`int32s(WORDS)` makes a buffer of the layout in which WORDS is declared."""
        for call in [node for node in ast.walk(tree) if isinstance(node, ast.Call)]:
            if ast.unparse(call.func) != "int32s":
                continue
            for part in ast.walk(call.args[0]):
                if isinstance(part, ast.expr) and self._slots.layout_of(name, part):
                    marked = f"_declared({ast.unparse(call)}, {name!r}, {ast.unparse(part)!r})"
                    wrapped = _placed(ast.parse(marked, mode="eval").body, call)
                    call.func, call.args = wrapped.func, wrapped.args
                    break

    def _compile(self, name: str) -> CodeType:
        tree = self.sources.parse(name)
        self._mark_buffers(name, tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and is_kernel(node):
                FoldConstants(self.sources, name).visit(node)
                checks = _Checks(Types(node), is_rare(node))
                node.body = [checks.visit(statement) for statement in node.body]
                kinds = [declared(arg.annotation) for arg in node.args.args]
                guard = f"_signature({kinds!r}, {declared(node.returns)!r})"
                node.decorator_list.append(_placed(ast.parse(guard, mode="eval").body, node))
        return compile(ast.fix_missing_locations(tree), self.sources.file(name), "exec")


class _Checks(ast.NodeTransformer):
    def __init__(self, types: Types, may_be_bytecode: bool) -> None:
        self._types, self._may_be_bytecode = types, may_be_bytecode

    def visit(self, node: ast.AST) -> Any:
        """Bytecode allocates every int that is not small, even one that it only reads."""
        is_read = isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load)
        checked = super().visit(node)
        if self._may_be_bytecode and (is_read or isinstance(node, ast.BinOp)):
            return _within(
                checked, SMALL_INTS, "a value of {} in a rare kernel, beyond a small int"
            )
        return checked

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


class _DeclaredBuffer(array):
    limits: Limits

    def check(self, kernel: str) -> None:
        names, low, high = self.limits
        values = np.frombuffer(self, np.int32)
        outside = (values < low) | (values > high)
        if outside.any():
            at = int(outside.argmax())
            raise KernelFault(
                f"{kernel} leaves {names[at]} at {self[at]}, outside {low[at]}..{high[at]}"
            )


class _Watch:
    """Ranges hold between calls, so they are checked when the outermost kernel returns."""

    def __init__(self) -> None:
        self._depth = 0
        self._touched: dict[int, _DeclaredBuffer] = {}

    def pointer(self, buffer: Any, kind: str) -> Any:
        if memoryview(buffer).itemsize != ITEM_BYTES[kind]:
            _fault(f"a {kind} to a {{}} of another item size", type(buffer).__name__)
        if isinstance(buffer, _DeclaredBuffer):
            self._touched[id(buffer)] = buffer
        return buffer

    def _check(self, value: Any, kind: str, role: str) -> Any:
        if kind in POINTERS:
            self.pointer(value, kind)
        elif kind == "int" and not (isinstance(value, int) and value in SMALL_INTS):
            _fault(f"{role} {{!r}}, which is not a small int", value)
        return value

    def signature(self, kinds: list[str], result_kind: str) -> Callable[..., Any]:
        def decorate(kernel: Callable[..., Any]) -> Callable[..., Any]:
            given, returns = f"{kernel.__name__} is given", f"{kernel.__name__} returns"

            @functools.wraps(kernel)
            def checked(*arguments: Any) -> Any:
                if not self._depth:
                    self._touched.clear()
                for value, kind in zip(arguments, kinds, strict=True):
                    self._check(value, kind, given)
                self._depth += 1
                try:
                    result = kernel(*arguments)
                finally:
                    self._depth -= 1
                for buffer in () if self._depth else self._touched.values():
                    buffer.check(kernel.__name__)
                return self._check(result, result_kind, returns)

            return checked

        return decorate
