"""Leaving out what the build step has made needless, since every name costs a board heap."""

import ast
import re

from host_tools.runtimes.sources import Sources
from host_tools.runtimes.viper_types import has_decorator


def prune(sources: Sources, texts: dict[str, str]) -> dict[str, str]:
    """Blank the constants and `@inline` kernels that none of these built modules names any more.

    One that users are to import is kept by listing it in its module's `__all__`. A module
    that is searched with `dir()` is kept whole.
    """
    trees = {module: ast.parse(text) for module, text in texts.items()}
    named = {name for tree in trees.values() for node in ast.walk(tree) if (name := _named(node))}
    searched = {name for text in texts.values() for name in re.findall(r"\bdir\((\w+)\)", text)}
    pruned = dict(texts)
    for module, tree in trees.items():
        if module.rpartition(".")[2] in searched:
            continue
        lines = texts[module].split("\n")
        for node in tree.body if module.partition(".")[0] == "device" else ():
            match node:
                case ast.Assign([ast.Name("__all__")]):
                    first = node.lineno
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"))) if name not in named:
                    first = node.lineno
                case ast.FunctionDef(name, decorator_list=[decorator]) if name not in named:
                    found = sources.definition(module, ast.Name(name))
                    if not (found and has_decorator(found.node, "inline")):
                        continue
                    first = decorator.lineno
                case _:
                    continue
            for number in range(first - 1, node.end_lineno or first):
                lines[number] = ""
        pruned[module] = "\n".join(lines)
    return pruned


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
