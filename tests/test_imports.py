"""Imports point one way."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

from host_tools.runtimes.sources import Sources

ROOT = Path(__file__).parents[1]
# A part may import from itself and from the parts in later rows.
HOST_LAYERS = [
    {"cli"},
    {"api", "bench", "view"},
    {"live"},
    {"board"},
    {"sim"},
    {"analysis"},
    {"replay"},
    {"smoothing"},
    {"recordings", "runtimes"},
    {"output"},
    {"own_files"},
    {"errors"},
]
# What each package of `device` may import besides itself and the basics. Roles may import all.
DEVICE_PACKAGES = {"dw1000": set(), "sensors": set(), "protocol": set(), "estimation": {"protocol"}}
DEVICE_BASICS = {"viper", "fixed", "checks", "unloading", "radio"}


def parts(names, package):
    return {name.split(".")[1] for name in names if name.startswith(f"{package}.")}


def python_files(*packages):
    return sorted(file for package in packages for file in (ROOT / package).rglob("*.py"))


def imports_of(file):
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
        imported = set(imports_of(file))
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


def named_modules(tree, modules):
    """Those that strings name, as the tables of drivers and the private copies of `device` do."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from {node.value, node.value.rpartition(".")[0]} & modules


def test_no_device_modules_import_each_other():
    """As written, so that imports inside functions and for the type checker count too."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in python_files("device")
    }
    graph = {}
    for module, file in files.items():
        graph[module] = {
            name if name in files else name.rpartition(".")[0] for name in imports_of(file)
        } & set(files)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_device_has_at_most_eight_loose_modules():
    assert len(list((ROOT / "device").glob("*.py"))) <= 8


def test_at_most_three_files_outside_the_driver_import_it():
    driver = {module for module in Sources().texts if module.startswith("device.dw1000")}
    users = [
        file.relative_to(ROOT).as_posix()
        for file in python_files("device", "host_tools")
        if "dw1000" in parts(imports_of(file), "device")
        or any(named_modules(ast.parse(file.read_text(encoding="utf-8")), driver))
    ]
    outside = [user for user in users if not user.startswith("device/dw1000/")]
    assert "device/start/radios.py" in outside
    assert len(outside) <= 3, outside
