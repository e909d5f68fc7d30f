"""Compiling device modules to .mpy files."""

import ast
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.runtimes.cache import cached
from host_tools.runtimes.pruning import prune
from host_tools.runtimes.rewrite import Target, rewrite
from host_tools.runtimes.sources import Sources, with_packages

MPY_VERSION = (6, 3)  # of MicroPython 1.23 and later
BYTECODE = "bytecode"  # in the place of an architecture: kernels become ordinary functions
# In the order of their numbers in `sys.implementation._mpy`.
_ARCHITECTURES = (
    *(BYTECODE, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc"),
)


def architecture_of(mpy: int) -> str:
    """The architecture that a MicroPython with this `sys.implementation._mpy` loads."""
    found = (mpy & 0xFF, mpy >> 8 & 3)
    if found != MPY_VERSION:
        raise OwlError(
            "this MicroPython loads .mpy version {}.{}, and Owl builds {}.{}; ".format(
                *found, *MPY_VERSION
            )
            + ("it needs MicroPython 1.24 or later" if found < MPY_VERSION else "update Owl")
        )
    number = mpy >> 10 & 0xF
    if number >= len(_ARCHITECTURES):
        raise OwlError(f"this MicroPython has an architecture (number {number}) without viper")
    return _ARCHITECTURES[number]


def build(
    architecture: str,
    entries: Iterable[str] | None = None,
    *,
    without: Iterable[str] = (),
    extra: Mapping[str, str] | None = None,
    rewritten: bool = True,
    lean: bool = True,
    compact: bool = False,
) -> Path:
    """A folder of .mpy files for `sys.path` or a board. It is shared: do not change it.

    It holds all that `entries` import, inside functions too; by default all of `device`. `without`
    names modules or packages that are known never to be imported. `extra` adds top-level modules
    as {name: text}. With `rewritten` false, the sources are compiled as they stand. With `lean`
    false, the constants and `@inline` kernels that no module needs any more are still there.
    With `compact`, the `@rare` kernels of a 32-bit board are bytecode, which spares its heap.
    """
    if architecture not in _ARCHITECTURES:
        raise OwlError(f"{architecture}: is not one of {', '.join(_ARCHITECTURES)}")
    sources = Sources(extra)
    wanted, left_out = sorted(sources.texts if entries is None else entries), sorted(without)
    on_a_board = Target.COMPACT if compact else Target.VIPER_32
    target = {BYTECODE: Target.PLAIN, "x64": Target.VIPER_64}.get(architecture, on_a_board)

    def fill(folder: Path) -> None:
        texts = _texts(sources, wanted, left_out, target if rewritten else None)
        for module, text in (prune(sources, texts) if rewritten and lean else texts).items():
            output = folder / Path(sources.paths[module]).with_suffix(".mpy")
            output.parent.mkdir(parents=True, exist_ok=True)
            # A board holds the module's name already; its path would be one more string.
            output.write_bytes(compile_text(text, module, architecture))

    return cached((sources.digest, architecture, target, wanted, left_out, rewritten, lean), fill)


def built_text(sources: Sources, module: str, target: Target) -> str:
    """`rewrite`, remembered."""

    def fill(folder: Path) -> None:
        (folder / "text").write_text(rewrite(sources, module, target), encoding="utf-8")

    folder = cached((sources.digest_behind(module), module, target), fill)
    return (folder / "text").read_text(encoding="utf-8")


def _texts(
    sources: Sources, entries: Iterable[str], without: Iterable[str], target: Target | None
) -> dict[str, str]:
    left_out = set(without)
    texts: dict[str, str] = {}
    waiting = [module for entry in entries for module in with_packages(entry)]
    while waiting:
        module = waiting.pop()
        if module in texts or left_out.intersection(with_packages(module)):
            continue
        if module not in sources.texts:
            raise OwlError(f"{module}: is not a device module")
        texts[module] = built_text(sources, module, target) if target else sources.texts[module]
        imported = sources.imports(module, ast.parse(texts[module], sources.paths[module]))
        waiting += [name for name in imported if name in sources.texts]
    return texts


def compile_text(text: str, name: str, architecture: str) -> bytes:
    """The .mpy file for one module; tracebacks give `name` as its file."""
    import mpy_cross

    native = [] if architecture == BYTECODE else [f"-march={architecture}"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "module.mpy")
        options = [*native, "-X", "heapsize=16M", "-s", name, "-o", output, "-"]
        compiler = mpy_cross.run(*options, **pipes)
        complaint = b"".join(compiler.communicate(text.encode())).decode(errors="replace")
        if compiler.returncode:
            cause = last_exception(complaint)
            raise OwlError(f"{name}: does not compile for {architecture}: {cause}")
        mpy = output.read_bytes()
    if mpy[1] != MPY_VERSION[0] or (mpy[2] >> 2 and mpy[2] & 3 != MPY_VERSION[1]):
        raise OwlError(f"mpy-cross {version('mpy-cross')}: writes an .mpy version unknown to Owl")
    return mpy


def last_exception(output: str) -> str:
    """The innermost place and the message of a MicroPython traceback, in one line."""
    _, file, rest = output.rpartition('File "')
    return " ".join((file + rest).split())[:400]
