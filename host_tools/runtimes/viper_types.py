"""Reading a kernel's syntax tree, and the types that viper gives to its expressions."""

import ast
import pickle
from typing import TypeVar

ITEM_BYTES = {"ptr8": 1, "ptr16": 2, "ptr32": 4}
POINTERS = tuple(ITEM_BYTES)
CASTS = ("int", *POINTERS)
FAR_INDEX = 256  # the first that fits in no Xtensa load or store
SMALL_INTS = range(-(2**30), 2**30)


_Node = TypeVar("_Node", bound=ast.AST)


def clone(node: _Node) -> _Node:
    return pickle.loads(pickle.dumps(node))  # several times as fast as copy.deepcopy


def is_kernel(node: ast.AST) -> bool:
    return has_decorator(node, "micropython.viper")


def is_rare(node: ast.AST) -> bool:
    return has_decorator(node, "rare")


def has_decorator(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.FunctionDef) and name in map(ast.unparse, node.decorator_list)


def cast_of(node: ast.AST) -> str | None:
    """`int` for `int(x)`, `ptr32` for `ptr32(x)` and so on."""
    match node:
        case ast.Call(ast.Name(name), [_]) if name in CASTS:
            return name
    return None


def declared(annotation: ast.expr | None) -> str:
    return annotation.id if isinstance(annotation, ast.Name) else "object"


def local_names(function: ast.FunctionDef | ast.Lambda) -> set[str]:
    names, declared_global = set(), set()
    for node in ast.walk(function):
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.Global):
            declared_global.update(node.names)
    return names - declared_global


class Types(ast.NodeVisitor):
    """A local has the type of what is first assigned to it. Fold constants beforehand."""

    def __init__(self, kernel: ast.FunctionDef) -> None:
        self.locals = {arg.arg: declared(arg.annotation) for arg in kernel.args.args}
        self.generic_visit(kernel)

    def of(self, expression: ast.expr) -> str:
        """`int`, `bool`, a pointer type or `object`."""
        match expression:
            case ast.Constant(bool()) | ast.Compare() | ast.UnaryOp(ast.Not()):
                return "bool"
            case ast.Constant(int(value)) if value in SMALL_INTS:
                return "int"
            case ast.Name(name):
                return self.locals.get(name, "object")
            case ast.Subscript(value) if self.of(value) in POINTERS:
                return "int"
            case (
                ast.BinOp(left=inner)
                | ast.UnaryOp(operand=inner)
                | ast.IfExp(body=inner)
                | ast.NamedExpr(value=inner)
                | ast.BoolOp(values=[inner, *_])
            ):
                return self.of(inner)
        return cast_of(expression) or "object"

    def all_int(self, *expressions: ast.expr) -> bool:
        return all(self.of(expression) == "int" for expression in expressions)

    def visit(self, node: ast.AST) -> None:
        if isinstance(node, ast.Name | ast.Constant):
            return
        match node:
            case ast.Global(names):
                self.locals |= dict.fromkeys(names, "object")
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [first, *rest])):
                self.locals.setdefault(name, self.of(first) if rest else "int")
            case ast.Assign(targets, value):
                self.visit(value)
                for target in targets:
                    if isinstance(target, ast.Name):
                        self.locals.setdefault(target.id, self.of(value))
            case (
                ast.NamedExpr(ast.Name(name), value)
                | ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value)
            ):
                self.visit(value)
                self.locals.setdefault(name, self.of(value))
        self.generic_visit(node)
