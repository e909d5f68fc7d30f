"""A copy of `device` whose pure kernels run as the ARM machine code that a board gets."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, ModuleType

from host_tools.runtimes.build import built_text, compile_text
from host_tools.runtimes.cache import cached
from host_tools.runtimes.copies import DeviceCopy
from host_tools.runtimes.inliner import FoldConstants
from host_tools.runtimes.mpy_file import read_mpy
from host_tools.runtimes.rewrite import Target
from host_tools.runtimes.thumb import Counts, Kernel, Machine
from host_tools.runtimes.viper_types import POINTERS, Types, cast_of, clone, is_kernel, local_names

CORTEX_M4, CORTEX_M0 = "armv7emsp", "armv6m"
_NEEDS_RUNTIME = (
    *(ast.Raise, ast.Try, ast.With, ast.Assert, ast.Global, ast.Import, ast.ImportFrom),
    *(ast.Tuple, ast.List, ast.Dict, ast.Slice, ast.JoinedStr),
)


class ArmDevice(DeviceCopy):
    """Everything else, viper methods included, stays in CPython and is not counted.

    With `rewritten` false, the machine code is that of the sources without the build step.
    """

    def __init__(
        self,
        architecture: str = CORTEX_M4,
        extra: Mapping[str, str] | None = None,
        *,
        rewritten: bool = True,
    ) -> None:
        super().__init__(extra)
        self._architecture, self._rewritten = architecture, rewritten
        self._machine = Machine(architecture)
        self._purity: dict[ast.stmt, bool] = {}
        self.kernels: dict[str, Kernel] = {}  # those loaded so far, by their dotted names

    @contextmanager
    def counting(self) -> Iterator[Counts]:
        """Count the instructions of the kernels that run in this block."""
        counts = Counts()
        self._machine.count(counts)
        try:
            yield counts
        finally:
            self._machine.count(None)

    def _execute(self, module: ModuleType) -> None:
        name = module.__name__
        tree = self.sources.parse(name)
        if any(self._is_pure(name, ast.Name(kernel)) for kernel in _kernel_names(tree)):
            self._load_kernels(module)
        super()._execute(module)

    def _compile(self, name: str) -> CodeType:
        tree = self.sources.parse(name)
        tree.body = [
            node
            for node in tree.body
            if not (isinstance(node, ast.FunctionDef) and f"{name}.{node.name}" in self.kernels)
        ]
        return compile(tree, self.sources.file(name), "exec")

    def _load_kernels(self, module: ModuleType) -> None:
        name = module.__name__
        text = self.sources.texts[name]
        if self._rewritten:
            text = built_text(self.sources, name, Target.VIPER_32)
        tree = ast.parse(text)
        spellings = sorted(_identifiers(tree))

        def fill(folder: Path) -> None:
            for file, source in (("module", text), ("names", "\n".join(spellings))):
                mpy = compile_text(source, name, self._architecture)
                (folder / file).write_bytes(mpy)

        folder = cached((name, text, self._architecture), fill)
        mpy = read_mpy((folder / "module").read_bytes())
        # The file gives common names by number. A module that only lists names says which is which.
        listed = read_mpy((folder / "names").read_bytes()).names[-len(spellings) :]
        spelled = dict(zip(listed, spellings, strict=True))
        codes = {
            f"{name}.{kernel}": code
            for kernel, code in zip(_kernel_names(tree), mpy.kernels, strict=True)
            if self._is_pure(name, ast.Name(kernel))
        }
        names = [spelled.get(entry, "") for entry in mpy.names]
        for kernel in self._machine.load(codes, names, mpy.constants, vars(module)):
            self.kernels[kernel.name] = kernel
            setattr(module, kernel.name.rpartition(".")[2], kernel)
        # Inlining may have brought calls of kernels that the source does not import.
        imports: list[ast.stmt] = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
        exec(compile(ast.Module(imports, []), self.sources.file(name), "exec"), vars(module))

    def _is_pure(self, module: str, name: ast.expr) -> bool:
        found = self.sources.definition(module, name)
        if not (found and isinstance(found.node, ast.FunctionDef) and is_kernel(found.node)):
            return False
        if found.node not in self._purity:
            self._purity[found.node] = True  # a kernel may call itself
            kernel = FoldConstants(self.sources, found.module).visit(clone(found.node))
            self._purity[found.node] = self._keeps_to_integers(found.module, kernel)
        return self._purity[found.node]

    def _keeps_to_integers(self, module: str, kernel: ast.FunctionDef) -> bool:
        """Objects may be read and passed on, but not changed, compared or computed with."""
        types, own = Types(kernel), local_names(kernel)
        for node in (part for statement in kernel.body for part in ast.walk(statement)):
            match node:
                case ast.Call(ast.Name("range")):
                    pure = True
                case ast.Call(callee) if not cast_of(node):
                    pure = ast.unparse(callee) not in own and self._is_pure(module, callee)
                case ast.For(iter=values):
                    pure = ast.unparse(values).startswith("range(")
                case ast.Subscript(base, _, ast.Store()) | ast.Attribute(base, _, ast.Store()):
                    pure = types.of(base) in POINTERS
                case (
                    ast.BinOp(value)
                    | ast.Compare(value)
                    | ast.UnaryOp(_, value)
                    | ast.If(value)
                    | ast.While(value)
                    | ast.IfExp(value)
                ):
                    pure = types.of(value) != "object"
                case _:
                    pure = not isinstance(node, _NEEDS_RUNTIME)
            if not pure:
                return False
        return True


def _kernel_names(tree: ast.Module) -> list[str]:
    return [
        node.name for node in tree.body if isinstance(node, ast.FunctionDef) and is_kernel(node)
    ]


def _identifiers(tree: ast.AST) -> set[str]:
    nodes = list(ast.walk(tree))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return names | {node.attr for node in nodes if isinstance(node, ast.Attribute)}
