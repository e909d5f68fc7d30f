"""Respelling kernels so that viper, which does not optimise, makes shorter code of them.

The instruction counts in the comments are a Cortex-M4's.
"""

import ast
from collections import Counter
from collections.abc import Iterable
from typing import Any

from host_tools.runtimes.effects import binds, calls_out, disturbs, global_names
from host_tools.runtimes.unrolling import runs_once
from host_tools.runtimes.viper_types import FAR_INDEX, ITEM_BYTES, POINTERS, Types, clone

_REGISTERS = 2  # in an .mpy file, only a function's first two locals get one
_CALLS = 64  # the weight of what runs once in each call
_PASSES_PER_LOOP = 6  # a guess, for weighing a loop's body against the code around it
_COMMUTATIVE = (ast.Add, ast.Mult, ast.BitAnd, ast.BitOr, ast.BitXor)
_MIRRORED = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_OTHER_SCOPES = (ast.FunctionDef, ast.Lambda, ast.comprehension, ast.Global, ast.Nonlocal)


def tune(kernel: ast.FunctionDef, word_bits: int) -> None:
    """For a kernel whose constants are folded and whose helpers are inlined."""
    if any(isinstance(node, _OTHER_SCOPES) and node is not kernel for node in ast.walk(kernel)):
        return
    shared = global_names(kernel)
    _Statements(Types(kernel), shared, word_bits).generic_visit(kernel)
    _add_record_pointers(kernel)
    registers = _fill_registers(kernel)
    _Operands(Types(kernel), shared, registers).generic_visit(kernel)


class _Statements(ast.NodeTransformer):
    def __init__(self, types: Types, shared: set[str], word_bits: int) -> None:
        self._types, self._shared, self._sign_bit = types, shared, word_bits - 1

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        """`w[80] += 1` takes 22 instructions, and `w[80] = w[80] + 1` takes 6."""
        self.generic_visit(node)
        target = node.target
        if self._types.of(target) != "int" or calls_out(target) or binds(target):
            return node
        address = (target.value, target.slice) if isinstance(target, ast.Subscript) else ()
        if any(disturbs(node.value, part, self._shared) for part in address):
            return node  # an assignment works out its address again, after the value
        old = clone(target)
        old.ctx = ast.Load()

        def assignment(value: ast.expr) -> ast.stmt:
            total = ast.BinOp(clone(old), node.op, value)
            return ast.copy_location(ast.Assign([clone(target)], total), node)

        if isinstance(target, ast.Name) and isinstance(node.value, ast.IfExp):
            test, body, orelse = node.value.test, node.value.body, node.value.orelse
            if target.id not in binds(test):  # each branch then keeps its value off the stack
                return ast.If(self._condition(test), [assignment(body)], [assignment(orelse)])
        return assignment(node.value)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Inlining leaves sums such as `at + 629 + 0`."""
        self.generic_visit(node)
        match node:
            case ast.BinOp(
                ast.BinOp(rest, ast.Add(), ast.Constant(int(a))), ast.Add(), ast.Constant(int(b))
            ) if self._types.all_int(rest, ast.Constant(a + b)):
                return ast.BinOp(rest, ast.Add(), ast.Constant(a + b))
            case ast.BinOp(rest, ast.Add(), ast.Constant(0)) if self._types.all_int(rest):
                return rest
        return node

    def visit_If(self, node: ast.If | ast.While | ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        node.test = self._condition(node.test)
        return node

    visit_While = visit_IfExp = visit_If

    def _condition(self, test: ast.expr) -> ast.expr:
        """`if x == 0` takes 9 instructions, and `if not x` takes 3."""
        match test:
            case ast.BoolOp(op, values):
                return ast.BoolOp(op, [self._condition(value) for value in values])
            case ast.Compare(left, [op], [right]) if self._types.all_int(left, right):
                zero = isinstance(right, ast.Constant) and right.value == 0
                if isinstance(op, ast.Eq | ast.NotEq):
                    differ = left if zero else ast.BinOp(left, ast.BitXor(), right)
                    return ast.UnaryOp(ast.Not(), differ) if isinstance(op, ast.Eq) else differ
                if zero and isinstance(op, ast.Lt | ast.GtE):
                    sign = ast.BinOp(left, ast.RShift(), ast.Constant(self._sign_bit))
                    return sign if isinstance(op, ast.Lt) else ast.UnaryOp(ast.Not(), sign)
        return test


def _add_record_pointers(kernel: ast.FunctionDef) -> None:
    """Reading `w[at + 3]` takes 7 instructions; through a pointer kept at `w[at]`, 2."""
    types, stores = Types(kernel), _stores(kernel)
    parameters = {arg.arg for arg in kernel.args.args}
    uses: dict[tuple[str, str], list[tuple[ast.Subscript, int]]] = {}
    saved: Counter[tuple[str, str]] = Counter()
    for node, weight in _weighed(kernel.body):
        match node:
            case ast.Subscript(ast.Name(base), index) if base in parameters and base not in stores:
                name, offset = _split(index)
                native = types.locals[base] in POINTERS and types.locals.get(name) == "int"
                if native and offset < FAR_INDEX and None not in stores.get(name, {}):
                    uses.setdefault((base, name), []).append((node, offset))
                    storing = isinstance(node.ctx, ast.Store)
                    saved[base, name] += weight * (3 + 2 * bool(offset) + 3 * storing)
    fields = ("body", "orelse", "finalbody")
    owners = [node for node in ast.walk(kernel) if not isinstance(node, ast.expr)]
    blocks = [getattr(node, field) for node in owners for field in fields if hasattr(node, field)]
    for (base, name), found in uses.items():
        assignments = stores.get(name, {})
        if saved[base, name] <= 8 * (sum(assignments.values()) + _CALLS * (name in parameters)):
            continue
        kind, pointer = types.locals[base], f"_{base}_at_{name}"
        for node, offset in found:
            node.value, node.slice = ast.Name(pointer, ast.Load()), ast.Constant(offset)
        step = name if kind == "ptr8" else f"({name} << {ITEM_BYTES[kind] // 2})"
        aim = f"{pointer} = {kind}({step} + int({base}))"
        for block in blocks:
            for after in reversed(
                [i for i, statement in enumerate(block) if statement in assignments]
            ):
                block.insert(after + 1, _statement(aim))
        if name in parameters:
            kernel.body.insert(0, _statement(aim))


def _fill_registers(kernel: ast.FunctionDef) -> set[str]:
    """Move the busiest locals into the variables that get registers; gives their names."""
    types, stores = Types(kernel), _stores(kernel)
    parameters = [arg.arg for arg in kernel.args.args]
    if any(types.locals[name] not in ("int", *POINTERS) for name in parameters[:_REGISTERS]):
        return set(parameters[:_REGISTERS])
    busy: Counter[str] = Counter(dict.fromkeys(parameters[:_REGISTERS], 4 * _CALLS))
    for node, weight in _weighed(kernel.body):
        if isinstance(node, ast.Name) and types.of(node) in ("int", *POINTERS):
            busy[node.id] += 2 * weight * (None not in stores.get(node.id, {}))
        match node:
            case ast.Subscript(ast.Name(name), ast.Constant()) if types.of(node) == "int":
                busy[name] -= weight  # here a register saves one instruction, elsewhere about two
    chosen = [name for name, weight in busy.most_common(_REGISTERS) if weight > 0]
    newcomers = [name for name in chosen if name not in parameters[:_REGISTERS]]
    prologue, registers = [], set(chosen)
    free = [n for n in range(_REGISTERS) if n >= len(parameters) or parameters[n] not in chosen]
    for number, name in zip(free, newcomers, strict=False):
        register, kind = f"_register{number}", "int"
        if number < len(parameters):
            kind, kernel.args.args[number].arg = types.locals[parameters[number]], register
            prologue.append(f"{parameters[number]} = {register}")
        else:  # locals are numbered as they first appear
            prologue.insert(number - len(parameters), f"{register} = 0")
        if name in parameters:
            prologue.append(f"{register} = {kind}({name})")
        _Rename(name, types.locals[name], register, kind).generic_visit(kernel)
        registers.add(register)
    kernel.body[:0] = map(_statement, prologue)
    return registers


class _Rename(ast.NodeTransformer):
    """A variable's type is fixed, but casts between ints and pointers cost nothing."""

    def __init__(self, old: str, old_kind: str, new: str, new_kind: str) -> None:
        self._old, self._old_kind, self._new, self._new_kind = old, old_kind, new, new_kind

    def visit(self, node: ast.AST) -> Any:
        match node:
            case ast.Name(self._old):
                return _cast(self._old_kind, ast.Name(self._new, ast.Load()))
            case ast.Assign([ast.Name(self._old)], value):
                node.targets = [ast.Name(self._new, ast.Store())]
                node.value = _cast(self._new_kind, self.visit(value))
                return node
        return self.generic_visit(node)


class _Operands(ast.NodeTransformer):
    """A left operand waits on the stack while the right is computed, so the simpler goes right."""

    def __init__(self, types: Types, shared: set[str], registers: set[str]) -> None:
        self._types, self._shared, self._registers = types, shared, registers

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _COMMUTATIVE) and self._better_swapped(node.left, node.right):
            node.left, node.right = node.right, node.left
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Compare(left, [op], [right]) if type(op) in _MIRRORED:
                if self._better_swapped(left, right):
                    return ast.Compare(right, [_MIRRORED[type(op)]()], [left])
        return node

    def _better_swapped(self, left: ast.expr, right: ast.expr) -> bool:
        if not self._types.all_int(left, right) or self._effort(left) >= self._effort(right):
            return False
        return not disturbs(right, left, self._shared)

    def _effort(self, operand: ast.expr) -> int:
        match operand:
            case ast.Constant():
                return 0
            case ast.Name(name) | ast.Call(ast.Name("int"), [ast.Name(name)]):
                if self._types.locals.get(name, "object") != "object":
                    return 1 if name in self._registers else 2
            case ast.Subscript(base, ast.Constant()) if not (calls_out(base) or binds(base)):
                return 2
        return 3


def _weighed(nodes: Iterable[ast.AST], weight: int = _CALLS) -> list[tuple[ast.AST, int]]:
    """Every node, with a guess at how often it runs."""
    found: list[tuple[ast.AST, int]] = []
    for node in nodes:
        if isinstance(node, ast.If):
            found += [(node, weight), *_weighed([node.test], weight)]
            found += _weighed(node.body + node.orelse, weight // 2 + 1)
        elif runs_once(node):
            found += _weighed(ast.iter_child_nodes(node), weight)
        elif isinstance(node, ast.While | ast.For):
            found += [
                (node, weight),
                *_weighed(ast.iter_child_nodes(node), weight * _PASSES_PER_LOOP),
            ]
        else:
            found += [(part, weight) for part in ast.walk(node)]
    return found


def _stores(kernel: ast.FunctionDef) -> dict[str, dict[ast.AST | None, int]]:
    """Each local's plain assignments with their weights; None for any other way of binding it."""
    stores: dict[str, dict[ast.AST | None, int]] = {}
    plain: set[ast.AST] = set()
    for node, weight in _weighed(kernel.body):
        match node:
            case ast.Assign([ast.Name(name) as target]):
                stores.setdefault(name, {})[node] = weight
                plain.add(target)
            case ast.Name(name, ast.Store() | ast.Del()) if node not in plain:
                stores.setdefault(name, {})[None] = weight
    return stores


def _split(index: ast.expr) -> tuple[str, int]:
    """`at + 3 + 1` gives ("at", 4); anything else has no name."""
    match index:
        case ast.Name(name):
            return name, 0
        case ast.BinOp(rest, ast.Add(), ast.Constant(int(offset))) | ast.BinOp(
            ast.Constant(int(offset)), ast.Add(), rest
        ) if offset >= 0:
            name, inner = _split(rest)
            return name, inner + offset
    return "", 0


def _cast(kind: str, value: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(kind, ast.Load()), [value], [])


def _statement(text: str) -> ast.stmt:
    return ast.parse(text).body[0]
