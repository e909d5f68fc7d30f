"""What an expression reads and changes, which says whether the build step may move or repeat it.

A call may change any buffer, attribute or global, and `:=` changes a local. Reading an attribute or
computing with an object is taken to change nothing.
"""

import ast
from collections.abc import Container

from host_tools.runtimes.viper_types import CASTS, cast_of, local_names


def calls_out(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Call) and not cast_of(part) for part in ast.walk(node))


def binds(node: ast.AST) -> set[str]:
    return {part.target.id for part in ast.walk(node) if isinstance(part, ast.NamedExpr)}


def names_in(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def global_names(kernel: ast.FunctionDef) -> set[str]:
    """The names in the kernel's body that belong to its module."""
    return set().union(*map(names_in, kernel.body)) - local_names(kernel) - {*CASTS, "range"}


def reads_shared(node: ast.AST, shared: Container[str]) -> bool:
    """Whether a call could change the node's value. `shared` holds the global names."""
    return any(
        isinstance(part, ast.Subscript | ast.Attribute)
        or (isinstance(part, ast.Name) and part.id in shared)
        for part in ast.walk(node)
    )


def disturbs(action: ast.AST, value: ast.AST, shared: Container[str]) -> bool:
    """Whether `value` may come out differently before and after `action`."""
    rebound = binds(action) & names_in(value)
    return bool(rebound) or (calls_out(action) and reads_shared(value, shared))
