"""Writing out a kernel's short `for` loops over a constant range."""

import ast
from typing import Any

from host_tools.runtimes.viper_types import clone

_MOST_PASSES = 32


def unroll(kernel: ast.FunctionDef) -> None:
    """For a kernel whose constants are folded. A loop that should stay one is written `while`."""
    _Unroll(kernel).generic_visit(kernel)
    for node in ast.walk(kernel):
        if getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore[attr-defined]


def runs_once(node: ast.AST) -> bool:
    """Whether this is the `while` that gives an unrolled loop's `break` somewhere to go."""
    match node:
        case ast.While(ast.Constant(True), [*_, ast.Break()]):
            return True
    return False


class _Unroll(ast.NodeTransformer):
    def __init__(self, kernel: ast.FunctionDef) -> None:
        inside = set()  # the uses of a counter that can only see their own loop's value
        for loop in ast.walk(kernel):
            if isinstance(loop, ast.For) and isinstance(loop.target, ast.Name):
                uses = [n for part in loop.body for n in _names(part) if n.id == loop.target.id]
                if not any(isinstance(use.ctx, ast.Store) for use in uses):
                    inside |= {loop.target, *uses}
        self._used_outside = {name.id for name in _names(kernel) if name not in inside}
        self._counters: dict[str, int] = {}

    def visit_For(self, loop: ast.For) -> Any:
        loop.iter = self.visit(loop.iter)
        match loop:
            case ast.For(ast.Name(counter), ast.Call(ast.Name("range"), bounds), body, []):
                numbers: list[Any] = [getattr(bound, "value", None) for bound in bounds]
            case _:
                return self.generic_visit(loop)
        parts = [part for statement in body for part in ast.walk(statement)]
        if (
            not all(isinstance(number, int) for number in numbers)
            or len(range(*numbers)) > _MOST_PASSES
            or counter in self._used_outside
            or any(isinstance(part, ast.Continue) for part in parts)
        ):
            return self.generic_visit(loop)
        passes: list[ast.stmt] = []
        for self._counters[counter] in range(*numbers):
            passes += self.generic_visit(ast.Module([*map(clone, body)], [])).body  # type: ignore[attr-defined]
        self._counters.pop(counter, None)
        if any(isinstance(part, ast.Break) for part in parts):
            return ast.copy_location(
                ast.While(ast.Constant(True), [*passes, ast.Break()], []), loop
            )
        return passes

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(self._counters[node.id]) if node.id in self._counters else node

    def visit_BinOp(self, node: ast.BinOp | ast.Compare) -> ast.expr:
        self.generic_visit(node)
        operands = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
        if all(isinstance(part, ast.Constant) and isinstance(part.value, int) for part in operands):
            try:
                return ast.Constant(eval(ast.unparse(node), {}))
            except (ArithmeticError, ValueError):  # it may lie in a branch that this pass skips
                pass
        return node

    visit_Compare = visit_BinOp

    def visit_If(self, node: ast.If | ast.IfExp) -> Any:
        self.generic_visit(node)
        node.test = _settled(node.test)
        if isinstance(node.test, ast.Constant):
            return node.body if node.test.value else node.orelse
        return node

    visit_IfExp = visit_If


def _settled(test: ast.expr) -> ast.expr:
    """A condition without the constants at the start of its `and` or `or`."""
    while isinstance(test, ast.BoolOp) and isinstance(first := test.values[0], ast.Constant):
        if bool(first.value) == isinstance(test.op, ast.Or):
            return first
        test = ast.BoolOp(test.op, test.values[1:]) if test.values[2:] else test.values[1]
    return test


def _names(node: ast.AST) -> list[ast.Name]:
    return [part for part in ast.walk(node) if isinstance(part, ast.Name)]
