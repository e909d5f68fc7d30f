"""Compiling device modules to .mpy files, with a cache outside the source tree."""

import ast
import atexit
import hashlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.runtimes.rewrite import Target, rewrite
from host_tools.runtimes.sources import Sources, with_packages

MPY_VERSION = (6, 3)  # of MicroPython 1.23 and later
BYTECODE = "bytecode"  # in the place of an architecture: kernels become ordinary functions
# In the order of their numbers in `sys.implementation._mpy`.
_ARCHITECTURES = (
    *(BYTECODE, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc"),
)
_CACHE_LIFETIME_S = 30 * 86400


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


def needed_modules(entries: Iterable[str], without: Iterable[str] = ()) -> list[str]:
    """The entries and all that they import once built, imports inside functions included.

    `without` names modules or packages that the caller knows are never imported.
    """
    return sorted(_texts(Sources(), entries, without, Target.VIPER_32))


def build(
    architecture: str,
    entries: Iterable[str] | None = None,
    *,
    without: Iterable[str] = (),
    extra: Mapping[str, str] | None = None,
    rewritten: bool = True,
) -> Path:
    """A folder of .mpy files for `sys.path` or a board. It is shared: do not change it.

    It holds what `entries` need, by default all of `device`. `extra` adds top-level modules as
    {name: text}. With `rewritten` false, the sources are compiled as they stand.
    """
    if architecture not in _ARCHITECTURES:
        raise OwlError(f"{architecture}: is not one of {', '.join(_ARCHITECTURES)}")
    sources = Sources(extra)
    wanted, left_out = sorted(sources.texts if entries is None else entries), sorted(without)
    target = {BYTECODE: Target.PLAIN, "x64": Target.VIPER_64}.get(architecture, Target.VIPER_32)

    def fill(folder: Path) -> None:
        for module, text in _texts(
            sources, wanted, left_out, target if rewritten else None
        ).items():
            _compile(text, sources.paths[module], architecture, folder)

    return cached(sources, (version("mpy-cross"), architecture, wanted, left_out, rewritten), fill)


def cached(sources: Sources, options: object, fill: Callable[[Path], None]) -> Path:
    """The folder that `fill` makes from these sources with these options, made only once."""
    builder = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    key = hashlib.sha256(repr((builder, sources.texts, options)).encode()).hexdigest()[:24]
    folder = _cache_root() / key
    if folder.is_dir():
        os.utime(folder)
        return folder
    for old in folder.parent.iterdir():
        with suppress(FileNotFoundError):
            if old.stat().st_mtime < time.time() - _CACHE_LIFETIME_S:
                shutil.rmtree(old, ignore_errors=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, key)
        draft.mkdir()
        fill(draft)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another process was quicker
                raise
    return folder


def _cache_root() -> Path:
    with suppress(OSError, RuntimeError):
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "owl", "builds")
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    root = Path(tempfile.mkdtemp(prefix="owl-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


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
        tree = sources.parse(module)
        texts[module] = rewrite(sources, module, target) if target else sources.texts[module]
        imported = sources.imports(module, ast.parse(texts[module]) if target else tree)
        waiting += [name for name in imported if name in sources.texts]
    return texts


def _compile(text: str, path: str, architecture: str, folder: Path) -> None:
    import mpy_cross

    output = folder / Path(path).with_suffix(".mpy")
    output.parent.mkdir(parents=True, exist_ok=True)
    native = [] if architecture == BYTECODE else [f"-march={architecture}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    compiler = mpy_cross.run(*native, "-X", "heapsize=16M", "-s", path, "-o", output, "-", **pipes)
    complaint = compiler.communicate(text.encode())[0].decode(errors="replace")
    if compiler.returncode:
        cause = " ".join(complaint.replace("Traceback (most recent call last):", "").split())
        raise OwlError(f"{path}: does not compile for {architecture}: {cause}")
    header = output.read_bytes()[:3]
    if header[1] != MPY_VERSION[0] or (header[2] >> 2 and header[2] & 3 != MPY_VERSION[1]):
        raise OwlError(f"mpy-cross {version('mpy-cross')}: writes an .mpy version unknown to Owl")
