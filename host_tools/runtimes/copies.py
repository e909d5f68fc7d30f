"""Private copies of `device` under CPython, which leave the imported package alone."""

import builtins
from collections.abc import Mapping, Sequence
from types import CodeType, ModuleType
from typing import Any

from host_tools.runtimes.build import built_text
from host_tools.runtimes.rewrite import Target
from host_tools.runtimes.sources import Sources


class DeviceCopy:
    """The sources as they stand. `extra` adds top-level modules as {name: text}."""

    def __init__(self, extra: Mapping[str, str] | None = None) -> None:
        self.sources = Sources(extra)
        self._modules: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}

    def module(self, name: str) -> Any:
        """This copy's module of that name. Whatever it imports from `device` is this copy's too."""
        package, _, member = name.rpartition(".")
        parent = self.module(package) if package and name not in self._modules else None
        if name not in self._modules:
            if name not in self.sources.texts:
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            module = self._modules[name] = ModuleType(name)
            vars(module)["__builtins__"] = self._builtins
            try:
                self._execute(module)
            except BaseException:
                del self._modules[name]
                raise
            if parent:
                setattr(parent, member, module)
        return self._modules[name]

    def _execute(self, module: ModuleType) -> None:
        exec(self._compile(module.__name__), vars(module))

    def _compile(self, name: str) -> CodeType:
        return compile(self.sources.texts[name], self.sources.file(name), "exec")

    def _import(
        self,
        name: str,
        scope: dict[str, Any] | None = None,
        _locals: object = None,
        members: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if level and scope:
            name = self.sources.absolute(scope["__name__"], name, level)
        top = name.partition(".")[0]
        if top not in self.sources.texts:
            return __import__(name, scope, None, members or ())
        module = self.module(name)
        for member in members or ():
            if f"{name}.{member}" in self.sources.texts and not hasattr(module, member):
                setattr(module, member, self.module(f"{name}.{member}"))
        return module if members else self.module(top)


class BuiltDevice(DeviceCopy):
    """After the build step. CPython also gains from folded constants and inlined calls."""

    def _compile(self, name: str) -> CodeType:
        return compile(
            built_text(self.sources, name, Target.PLAIN), self.sources.file(name), "exec"
        )
