"""Pasting an `@inline` kernel of several statements in front of the statement that calls it."""

import ast
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from host_tools.runtimes.effects import binds, calls_out, global_names
from host_tools.runtimes.viper_types import Types, cast_of, clone, declared, local_names


class PasteBlocks(ast.NodeTransformer):
    """A call stays a call unless it is the first thing that its statement does."""

    def __init__(
        self, kernel: ast.FunctionDef, helper_of: Callable[[ast.Call], ast.FunctionDef | None]
    ) -> None:
        self._types, self._helper_of = Types(kernel), helper_of
        self._shared = global_names(kernel)
        self._results = (f"_{kernel.name}_result{number}" for number in itertools.count())

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, ast.stmt):
            return node if isinstance(node, ast.expr) else self.generic_visit(node)
        self.generic_visit(node)
        before: list[ast.stmt] = []
        while (found := self._first_call(node)) is not None:
            call, helper = found
            if isinstance(node, ast.Expr) and node.value is call:
                return before + self._paste(call, helper, None)
            result = next(self._results)
            before += self._paste(call, helper, result)
            self._types.locals[result] = "int"
            call.func, call.args = ast.Name("int", ast.Load()), [ast.Name(result, ast.Load())]
        return [*before, node]

    def _first_call(self, statement: ast.AST) -> tuple[ast.Call, ast.FunctionDef] | None:
        match statement:
            case ast.AugAssign(ast.Name(name), value=first):
                read = {name}
            case (
                ast.Assign(value=first)
                | ast.Expr(first)
                | ast.Return(ast.expr() as first)
                | ast.If(first)
            ):
                read = set()
            case _:
                return None
        for step in _steps(first):
            if isinstance(step, ast.Name):
                read.add(step.id)
            elif isinstance(step, ast.Call) and (helper := self._helper_of(step)):
                return None if read & self._changed_by(step, helper) else (step, helper)
            else:
                break
        return None

    def _changed_by(self, call: ast.Call, helper: ast.FunctionDef) -> set[str]:
        """The caller's names that may stand for something else once the call has run."""
        calls = any(map(calls_out, (*call.args, *helper.body)))
        return binds(call) | (self._shared if calls else set())

    def _paste(self, call: ast.Call, helper: ast.FunctionDef, result: str | None) -> list[ast.stmt]:
        body = clone(ast.Module(helper.body, []))
        names = [node for node in ast.walk(body) if isinstance(node, ast.Name)]
        stored = {name.id for name in names if isinstance(name.ctx, ast.Store)}
        renamed = {name: f"_{helper.name}_{name}" for name in local_names(helper)}
        values: dict[str, ast.expr] = {}
        statements: list[ast.stmt] = []
        pending = []
        changed = self._changed_by(call, helper)
        for parameter, argument in zip(helper.args.args, call.args, strict=True):
            kind = declared(parameter.annotation)
            if kind != "object" and self._types.of(argument) != kind:
                argument = ast.Call(ast.Name(kind, ast.Load()), [argument], [])
            steady = isinstance(argument, ast.Name) and argument.id not in changed
            if (steady or isinstance(argument, ast.Constant)) and parameter.arg not in stored:
                values[parameter.arg] = argument
            else:
                # Each call has its own variables for these, as an argument may call the helper too.
                variable = renamed[parameter.arg] = f"{next(self._results)}_{parameter.arg}"
                pending.append(_assign(variable, argument))
        for assignment in pending:
            statements += self.visit(assignment)

        early = [node for node in ast.walk(body) if isinstance(node, ast.Return)] != body.body[-1:]
        _Relocate(values, renamed, result, early).visit(body)
        if early:
            last = [] if isinstance(body.body[-1], ast.Break) else [ast.Break()]
            return [*statements, ast.While(ast.Constant(True), body.body + last, [])]
        return statements + body.body or [ast.Pass()]


class _Relocate(ast.NodeTransformer):
    def __init__(
        self, values: dict[str, ast.expr], renamed: dict[str, str], result: str | None, early: bool
    ) -> None:
        self._values, self._renamed, self._result, self._early = values, renamed, result, early

    def visit(self, node: ast.AST) -> Any:
        self.generic_visit(node)
        if isinstance(node, ast.stmt):
            node.lineno = 0  # its line in another file means nothing here
        match node:
            case ast.Name(name) if name in self._values:
                return clone(self._values[name])
            case ast.Name(name):
                node.id = self._renamed.get(name, name)
            case ast.Return(ast.expr() as value):
                leave = [ast.Break()] if self._early else []
                if self._result:
                    return [_assign(self._result, value), *leave]
                return leave if isinstance(value, ast.Constant) else [ast.Expr(value), *leave]
        return node


def _steps(node: ast.expr) -> Iterator[ast.expr]:
    """What an expression does that a call could affect, or that decides what follows, in order."""
    if isinstance(node, ast.Call) and not cast_of(node):
        yield node
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.expr):
            yield from _steps(child)
            if isinstance(node, ast.BoolOp | ast.IfExp):
                yield node
    if not (isinstance(node, ast.Constant | ast.BinOp) or cast_of(node)):
        yield node


def _assign(name: str, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(name, ast.Store())], value, lineno=0)
