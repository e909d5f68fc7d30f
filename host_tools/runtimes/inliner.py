"""Folding constants and pasting `@inline` kernels into the kernels that call them."""

import ast
import itertools
import re
from collections.abc import Iterator
from typing import Any

from host_tools.errors import OwlError
from host_tools.runtimes.blocks import PasteBlocks
from host_tools.runtimes.effects import binds, calls_out, global_names, names_in, reads_shared
from host_tools.runtimes.sources import Definition, Sources
from host_tools.runtimes.viper_types import (
    Types,
    cast_of,
    clone,
    declared,
    has_decorator,
    is_kernel,
    is_rare,
    local_names,
)

_TEMPORARY = "_once"


class FoldConstants(ast.NodeTransformer):
    """Puts numbers in the place of `const` names, whichever module defines them."""

    def __init__(self, sources: Sources, module: str) -> None:
        self._sources, self._module = sources, module
        self._shadowed: set[str] = set()

    def visit(self, node: ast.AST) -> Any:
        outer = self._shadowed
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            self._shadowed = outer | local_names(node)
        self.generic_visit(node)
        self._shadowed = outer
        match node:
            case ast.Name(name, ast.Load()) | ast.Attribute(ast.Name(name), _, ast.Load()) if (
                name not in self._shadowed
            ):
                pass
            case ast.BinOp(ast.Constant(), _, ast.Constant()) | ast.UnaryOp(_, ast.Constant()):
                pass
            case _:
                return node
        value = self._sources.constant(self._module, node)
        return node if value is None else ast.copy_location(ast.Constant(value), node)


class Inliner:
    """For one module. `borrowed` has the kernels that it must now import, with their modules.

    In a compact build, nothing is pasted between `@rare` kernels and others.
    """

    def __init__(self, sources: Sources, module: str, is_compact: bool = False) -> None:
        self.sources, self._target, self._is_compact = sources, module, is_compact
        self.borrowed: dict[str, str] = {}
        self._expanded: dict[ast.stmt, ast.FunctionDef | None] = {}
        self._serial = itertools.count()

    def expand(self, kernel: ast.FunctionDef) -> None:
        """Inline the calls in a kernel whose constants are folded."""
        self._inline(self._target, kernel)
        _share_temporaries(kernel)

    def temporary(self) -> str:
        return f"{_TEMPORARY}{next(self._serial)}"

    def helper(
        self, module: str, caller: ast.FunctionDef, taken: set[str], call: ast.Call
    ) -> ast.FunctionDef | None:
        """The `@inline` kernel that is called, if it would mean the same among the names taken."""
        found = self.sources.definition(module, call.func)
        if not found or not has_decorator(found.node, "inline") or ast.unparse(call.func) in taken:
            return None
        if self._is_compact and is_rare(found.node) != is_rare(caller):
            return None
        helper = self._prepare(found)
        if any(isinstance(node, ast.Global) for node in ast.walk(helper)):
            return None
        outside = global_names(helper)
        if outside & taken or len(call.args) != len(helper.args.args) or call.keywords:
            return None
        for name in outside if found.module != module else ():
            callee = self.sources.definition(found.module, ast.Name(name))
            if not (callee and is_kernel(callee.node) and self._borrow(module, name, callee)):
                return None
        return helper

    def _borrow(self, module: str, name: str, callee: Definition) -> bool:
        """Whether `name` can stand for this kernel in another module; an import may be needed."""
        if module != self._target or name != getattr(callee.node, "name", None):
            return False
        if self.sources.definition(module, ast.Name(name)) == callee:
            return True
        if re.search(rf"\b{name}\b", self.sources.texts[module]):
            return False
        self.borrowed[name] = callee.module
        return True

    def _inline(self, module: str, kernel: ast.FunctionDef) -> None:
        taken = local_names(kernel)

        def block(call: ast.Call) -> ast.FunctionDef | None:
            helper = self.helper(module, kernel, taken, call)
            return helper if helper and not _expression_of(helper) else None

        _Calls(self, module, kernel, taken).generic_visit(kernel)
        if any(isinstance(node, ast.Call) and block(node) for node in ast.walk(kernel)):
            PasteBlocks(kernel, block).generic_visit(kernel)

    def _prepare(self, found: Definition) -> ast.FunctionDef:
        """A copy with its own constants and calls dealt with."""
        home, node = found
        where = f"{self.sources.paths[home]} (line {node.lineno})"
        if node not in self._expanded:
            self._expanded[node] = None
            helper = FoldConstants(self.sources, home).visit(clone(node))
            helper.body = helper.body[1:] if ast.get_docstring(helper) else helper.body
            if not is_kernel(helper) or declared(helper.returns) != "int":
                raise OwlError(f"{where}: @inline needs a kernel that returns an int")
            for loop in ast.walk(helper):
                inside = ast.walk(loop) if isinstance(loop, ast.While | ast.For) else ()
                if any(isinstance(part, ast.Return) for part in inside):
                    raise OwlError(f"{where}: an @inline kernel cannot return from inside a loop")
            self._inline(home, helper)
            self._expanded[node] = helper
        expanded = self._expanded[node]
        if expanded is None:
            raise OwlError(f"{where}: an @inline kernel cannot call itself")
        return expanded


def _expression_of(helper: ast.FunctionDef) -> ast.expr | None:
    match helper.body:
        case [ast.Return(value)]:
            return value
    return None


class _Calls(ast.NodeTransformer):
    """Pastes the helpers that are one expression."""

    def __init__(
        self, inliner: Inliner, module: str, kernel: ast.FunctionDef, taken: set[str]
    ) -> None:
        self._inliner, self._module, self._taken = inliner, module, taken
        self._kernel, self._types = kernel, Types(kernel)

    def visit_Call(self, call: ast.Call) -> ast.expr:
        self.generic_visit(call)
        if cast := cast_of(call):
            return call.args[0] if self._types.of(call.args[0]) == cast else call
        helper = self._inliner.helper(self._module, self._kernel, self._taken, call)
        if helper and (body := _expression_of(helper)):
            return self._paste(helper, clone(body), call) or call
        return call

    def _paste(self, helper: ast.FunctionDef, body: ast.expr, call: ast.Call) -> ast.expr | None:
        """The helper's expression with the call's arguments; None if that could differ."""
        uses = list(_uses(body))
        own = local_names(helper)
        arguments = {}
        for parameter, argument in zip(helper.args.args, call.args, strict=True):
            wanted = declared(parameter.annotation)
            if wanted == "int" and self._types.of(argument) != "int":
                argument = ast.Call(ast.Name("int", ast.Load()), [argument], [])
            if self._types.of(argument) != wanted or not (wanted == "int" or _is_plain(argument)):
                return None
            arguments[parameter.arg] = argument
        computed = [name for name, argument in arguments.items() if not _is_plain(argument)]
        first_uses: dict[str, bool] = {}
        for name, always in uses:
            if name in computed:
                first_uses.setdefault(name, always)
        if not all(first_uses.values()):
            return None
        if not self._may_wait(helper, arguments, in_order=list(first_uses) == computed):
            return None

        repeated = {name for name in computed if sum(used == name for used, _ in uses) > 1}
        renamed = {name: self._inliner.temporary() for name in (own - set(arguments)) | repeated}
        self._types.locals |= dict.fromkeys(renamed.values(), "int")
        return _Substitute(arguments, renamed).visit(body)

    def _may_wait(
        self, helper: ast.FunctionDef, arguments: dict[str, ast.expr], in_order: bool
    ) -> bool:
        """Whether each argument can be evaluated where the helper's expression first uses it.

        `in_order` says that it uses all the computed ones, and in the order of the call.
        """
        body, given = helper.body[0], ast.Tuple(list(arguments.values()))
        plain = names_in(ast.Tuple([*filter(_is_plain, given.elts)]))
        rebound = {name for name in binds(given) if not name.startswith(_TEMPORARY)}
        if binds(body) & set(arguments) or rebound & plain:
            return False
        if not (calls_out(body) or calls_out(given)):
            return in_order or not rebound
        if plain - self._taken:  # a global, which the call may rebind
            return False
        if all(map(_is_plain, given.elts)):
            return True
        return in_order and not reads_shared(body, global_names(helper)) and not calls_out(body)


class _Substitute(ast.NodeTransformer):
    """A repeated argument is bound with `:=` where it is first used."""

    def __init__(self, arguments: dict[str, ast.expr], renamed: dict[str, str]) -> None:
        self._arguments, self._renamed = arguments, renamed

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._renamed:
            return clone(self._arguments[node.id]) if node.id in self._arguments else node
        if node.id in self._arguments:
            target = ast.Name(self._renamed[node.id], ast.Store())
            return ast.NamedExpr(target, self._arguments.pop(node.id))
        return ast.Name(self._renamed[node.id], node.ctx)


def _is_plain(argument: ast.expr) -> bool:
    return isinstance(argument, ast.Name | ast.Constant)


def _uses(node: ast.AST, always: bool = True) -> Iterator[tuple[str, bool]]:
    """The names read, in order, and whether each is sure to be reached."""
    if isinstance(node, ast.Name):
        yield node.id, always
    children = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    for index, child in enumerate(children):
        branches = index > 0 and isinstance(node, ast.IfExp | ast.BoolOp)
        yield from _uses(child, always and not branches)


def _share_temporaries(kernel: ast.FunctionDef) -> None:
    """A temporary lives within one expression, so all expressions can use the same few."""
    for statement in ast.walk(kernel):
        if not isinstance(statement, ast.stmt):
            continue
        for expression in ast.iter_child_nodes(statement):
            shared: dict[str, str] = {}
            for node in ast.walk(expression) if isinstance(expression, ast.expr) else ():
                if isinstance(node, ast.Name) and node.id.startswith(_TEMPORARY):
                    node.id = shared.setdefault(node.id, f"{_TEMPORARY}{len(shared)}")
