"""Imports point one way."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

from host_tools.runtimes.build import built_text
from host_tools.runtimes.rewrite import Target
from host_tools.runtimes.sources import Sources

ROOT = Path(__file__).parents[1]
# A part may import from itself and from the parts in later rows.
HOST_LAYERS = [
    {"cli"},
    {"api", "bench", "board"},
    {"sim"},
    {"analysis"},
    {"replay"},
    {"recordings", "runtimes"},
    {"output"},
    {"errors"},
]
# What each package of `device` may import besides itself and the basics. Roles may import all.
DEVICE_PACKAGES = {"dw1000": set(), "sensors": set(), "protocol": set(), "estimation": {"protocol"}}
DEVICE_BASICS = {"viper", "fixed", "checks", "unloading", "radio"}


def parts(names, package):
    return {name.split(".")[1] for name in names if name.startswith(f"{package}.")}


def host_imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ".".join(file.relative_to(ROOT).parts[:-1])
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def test_host_tools_import_only_from_the_layers_below():
    level = {part: index for index, layer in enumerate(HOST_LAYERS) for part in layer}
    upwards = []
    for file in sorted((ROOT / "host_tools").rglob("*.py")):
        own = file.relative_to(ROOT).parts[1].removesuffix(".py")
        imported = set(host_imports(file))
        assert not parts(imported, "tests"), file
        for other in parts(imported, "host_tools") - {own}:
            if level[other] <= level[own]:
                upwards.append(f"{file.relative_to(ROOT)} imports {other}")
    assert upwards == []


def test_device_packages_know_nothing_of_the_roles():
    sources = Sources()
    for module in sources.texts:
        for own in parts([module], "device") & set(DEVICE_PACKAGES):
            imported = parts(sources.imports(module, sources.parse(module)), "device")
            assert imported <= {own} | DEVICE_PACKAGES[own] | DEVICE_BASICS, module


def test_device_modules_form_no_cycle():
    sources = Sources()
    graph = {}
    for module in sources.texts:
        tree = ast.parse(built_text(sources, module, Target.VIPER_32))
        imported = set(sources.imports(module, tree)) & set(sources.texts)
        graph[module] = {name for name in imported if not f"{module}.".startswith(f"{name}.")}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
