"""Leaving out what the build step has made needless, since every name costs a board heap."""

import ast
import re

from host_tools.runtimes.sources import Sources
from host_tools.runtimes.viper_types import has_decorator, is_rare


def prune(sources: Sources, texts: dict[str, str]) -> dict[str, str]:
    """Blank the constants and `@inline` kernels that none of these built modules names any more.

    One that users are to import is kept by listing it in its module's `__all__`. A module
    that is searched with `dir()` is kept whole.
    """
    trees = {module: ast.parse(text) for module, text in texts.items()}
    named = {name for tree in trees.values() for node in ast.walk(tree) if (name := _named(node))}
    searched = {name for text in texts.values() for name in re.findall(r"\bdir\((\w+)\)", text)}
    keywords = {n.arg for t in trees.values() for n in ast.walk(t) if isinstance(n, ast.keyword)}
    pruned = dict(texts)
    for module, tree in trees.items():
        if module.rpartition(".")[2] in searched:
            continue
        lines = texts[module].split("\n")
        _share_parameter_names(sources, module, tree, lines, keywords)
        for node in tree.body if module.partition(".")[0] == "device" else ():
            match node:
                case ast.Assign([ast.Name("__all__")]):
                    first = node.lineno
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"))) if name not in named:
                    first = node.lineno
                case ast.FunctionDef(name, decorator_list=decorators) if name not in named:
                    found = sources.definition(module, ast.Name(name))
                    if not (found and has_decorator(found.node, "inline")):
                        continue
                    first = (decorators[0] if decorators else node).lineno
                case _:
                    continue
            for number in range(first - 1, node.end_lineno or first):
                lines[number] = ""
        pruned[module] = "\n".join(lines)
    return pruned


def _share_parameter_names(
    sources: Sources, module: str, tree: ast.Module, lines: list[str], keywords: set[str | None]
) -> None:
    """Bytecode keeps the names of its parameters, so private functions all get the same few."""
    places = set()
    members = [m for n in tree.body for m in (n.body if isinstance(n, ast.ClassDef) else [n])]
    for function in members if module.partition(".")[0] == "device" else ():
        if not isinstance(function, ast.FunctionDef) or function.name.endswith("__"):
            continue
        found = sources.definition(module, ast.Name(function.name))
        if not (function.name.startswith("_") or (found and is_rare(found.node))):
            continue
        names = [arg.arg for arg in function.args.args if arg.arg not in keywords | {"self"}]
        defaults = {id(node) for value in function.args.defaults for node in ast.walk(value)}
        for node in ast.walk(function):
            match node:
                case ast.arg(name) | ast.Name(name) if name in names and id(node) not in defaults:
                    places.add((node.lineno - 1, node.col_offset, name, f"_{names.index(name)}"))
    for number, column, name, shared in sorted(places, reverse=True):
        line = lines[number].encode()
        lines[number] = (line[:column] + shared.encode() + line[column + len(name) :]).decode()


def _named(node: ast.AST) -> str | None:
    match node:
        case (
            ast.Name(name, ast.Load())
            | ast.Attribute(attr=name)
            | ast.alias(name)
            | ast.Constant(str(name))
        ):
            return name
    return None
