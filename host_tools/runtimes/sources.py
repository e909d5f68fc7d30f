"""The device's source files, and what the names in them stand for."""

import ast
import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import device
from host_tools.errors import OwlError

_ROOT = Path(device.__file__).parent.parent
_OPERATORS: dict[type, Callable[..., int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
}


class Definition(NamedTuple):
    module: str
    node: ast.stmt


class Sources:
    """All of `device`, and any `extra` top-level modules given as {name: text}."""

    def __init__(self, extra: Mapping[str, str] | None = None) -> None:
        self.texts: dict[str, str] = {}
        self.paths: dict[str, str] = {}
        for file in sorted((_ROOT / "device").rglob("*.py")):
            path = file.relative_to(_ROOT).as_posix()
            module = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            self.texts[module], self.paths[module] = file.read_text(encoding="utf-8"), path
        self._device_digest = _digest(self.texts)
        for module, text in (extra or {}).items():
            self.texts[module], self.paths[module] = text, f"{module}.py"
        self.digest = _digest(self.texts)
        self._bindings: dict[str, dict[str, Definition | str]] = {}

    def digest_behind(self, module: str) -> str:
        """Of all that can bear on how a module is built. `device` imports nothing from `extra`."""
        return self._device_digest if module.partition(".")[0] == "device" else self.digest

    def parse(self, module: str) -> ast.Module:
        """A new tree, which the caller may change."""
        try:
            return ast.parse(self.texts[module], self.paths[module])
        except SyntaxError as error:
            raise OwlError(f"{self.paths[module]} (line {error.lineno}): {error.msg}") from error

    def file(self, module: str) -> str:
        """The name under which a traceback finds the module's lines."""
        return str(_ROOT / self.paths[module])

    def is_package(self, module: str) -> bool:
        return self.paths[module].endswith("/__init__.py")

    def absolute(self, module: str, name: str | None, level: int) -> str:
        """The full name of the module in `from <level dots><name> import ...`."""
        if not level:
            return name or ""
        package = self.paths[module].split("/")[:-level]
        return ".".join([*package, name] if name else package)

    def imports(self, module: str, tree: ast.AST) -> Iterator[str]:
        """The modules that `tree` imports anywhere, with the packages that hold them."""
        for node in ast.walk(tree):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = self.absolute(module, node.module, node.level)
                members = (f"{base}.{alias.name}" for alias in node.names)
                names = [base, *(member for member in members if member in self.texts)]
            for name in names:
                yield from with_packages(name)

    def definition(self, module: str, name: ast.expr) -> Definition | None:
        """The top-level statement behind `NAME` or `other.NAME`, following imports."""
        dotted = _dotted(name)
        return self._find(f"{module}.{dotted}") if dotted else None

    def constant(self, module: str, expression: ast.expr) -> int | None:
        """The value of an expression of integer literals and `const` names."""
        match expression:
            case ast.Constant(value=int(value)) if not isinstance(value, bool):
                return value
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                inner = self.constant(module, operand)
                return None if inner is None else _OPERATORS[type(op)](inner)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                first = self.constant(module, left)
                second = None if first is None else self.constant(module, right)
                return None if second is None else _OPERATORS[type(op)](first, second)
        match self.definition(module, expression):
            case Definition(home, ast.Assign(value=ast.Call(ast.Name("const"), [argument]))):
                return self.constant(home, argument)
        return None

    def _find(self, dotted: str) -> Definition | None:
        module, _, rest = dotted.partition(".")
        while module in self.texts and rest:
            name, _, rest = rest.partition(".")
            bound = self._names(module).get(name)
            if isinstance(bound, Definition):
                return None if rest else bound
            if bound not in (None, f"{module}.{name}") and f"{module}.{name}" not in self.texts:
                return self._find(f"{bound}.{rest}")
            module = f"{module}.{name}"
        return None

    def _names(self, module: str) -> dict[str, Definition | str]:
        """Each top-level name's statement, or the dotted name that it was imported from."""
        if module not in self._bindings:
            names: dict[str, Definition | str] = {}
            for node in self.parse(module).body:
                match node:
                    case ast.FunctionDef(name) | ast.Assign([ast.Name(name)]):
                        names[name] = Definition(module, node)
                    case ast.ImportFrom():
                        base = self.absolute(module, node.module, node.level)
                        names |= {a.asname or a.name: f"{base}.{a.name}" for a in node.names}
                    case ast.Import():
                        names |= {a.asname: a.name for a in node.names if a.asname}
            self._bindings[module] = names
        return self._bindings[module]


def with_packages(module: str) -> list[str]:
    """`a.b.c` gives `a`, `a.b` and `a.b.c`."""
    parts = module.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def _digest(texts: Mapping[str, str]) -> str:
    return hashlib.sha256("\0".join(chain(*texts.items())).encode()).hexdigest()


def _dotted(expression: ast.expr) -> str | None:
    match expression:
        case ast.Name(name):
            return name
        case ast.Attribute(value, attribute) if owner := _dotted(value):
            return f"{owner}.{attribute}"
    return None
