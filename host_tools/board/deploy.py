"""Installing Owl on a board so that no interruption leaves it half old and half new.

The configuration is removed before any code changes and written last, and without it main.py
asks for another deploy. Each file is written under a scratch name, checked, and then renamed.
"""

import errno
import hashlib
import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from pathlib import Path, PurePosixPath
from stat import S_ISDIR
from typing import Any, Literal

from device.start.config import FILE_NAME as CONFIG
from host_tools.board import archive, configure, fat, payload, wifi
from host_tools.board.connection import BoardError, Connection, Firmware, connect
from host_tools.board.irq_line import irq_fault
from host_tools.errors import OwlError
from host_tools.runtimes.sources import Sources

# What to do about a board's own file where one of Owl's belongs.
OwnFiles = Literal["refuse", "replace", "keep"]

MANIFEST = "owl-files.json"
_MANIFEST_VERSION = 1
_SCRATCH = "owl.part"
_CHUNK_BYTES = 1024  # each costs several round trips, and mpremote sleeps 10 ms in each
_FAILED_START = "cannot start: "
# Each line of the files that the stm32 and esp32 ports write to an empty flash.
_TEMPLATE_LINE = re.compile(
    rb"|import (machine|pyb)|# (boot|main)\.py -- .*|#(import |(pyb|usb|network|esp|webrepl)\b).*"
    rb"|# (Put app code in|can run arbitrary Python|This file is executed on every boot).*"
)
# The folder `device` would hide these from `import`.
_HIDDEN = ("device", "device.py", "device.mpy")


@dataclass
class Outcome:
    """`start_up` is what main.py said, or None if the board's own main.py was kept."""

    firmware: Firmware
    copied: list[str] = field(default_factory=list)
    unchanged: int = 0
    backups: dict[str, str] = field(default_factory=dict)
    kept: list[str] = field(default_factory=list)
    start_up: str | None = None


def deploy(
    port: str,
    config: dict[str, Any],
    own_files: OwnFiles = "refuse",
    on_progress: Callable[[float], None] = lambda _share: None,
    wifi_password: str = "",
) -> Outcome:
    """Install a configuration and the code for it, and start it.

    It is complete, or else it names no wiring, and the board keeps the wiring that it has.
    """
    with connect(port) as board:
        try:
            if config.get("wifi") is not None:
                wifi.check_firmware(board)
            if not configure.names_wiring(config):
                config = _on_the_boards_wiring(board, config)
            installer = _Installer(board, config, own_files)
        except OwlError:
            board.restart()  # nothing has changed, so let it go on with what it has
            raise
        wifi.store_password(board, wifi_password)
        outcome = installer.install(on_progress)
        dead_irq = irq_fault(board, config)
        board.restart()
        if "main.py" not in outcome.kept:
            outcome.start_up = board.start_up_line()
            if outcome.start_up.startswith(_FAILED_START):
                raise OwlError(f"{port}: Owl is installed, but {outcome.start_up}")
    if dead_irq:
        raise OwlError(f"{port}: Owl is installed, but {dead_irq}")
    return outcome


def _on_the_boards_wiring(board: Connection, given: dict[str, Any]) -> dict[str, Any]:
    if not (wiring := configure.wiring_of(board.stored_config())):
        raise OwlError(
            f"{board.port}: no earlier deploy says where the radio is; "
            "name a board preset with --board, or give the pins"
        )
    try:
        return configure.checked(configure.merged(wiring, given))
    except OwlError as error:
        raise OwlError(f"{board.port}: with the wiring in its {CONFIG}, {error}") from None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def _released_sources() -> dict[str, list[str]]:
    """For each path, the digests of what plain mpremote installed from an earlier release."""
    text = Path(__file__).with_name("released_sources.toml").read_text(encoding="utf-8")
    digests: dict[str, list[str]] = {}
    for files in tomllib.loads(text).values():
        for path, found in files.items():
            digests.setdefault(path, []).extend(found)
    return digests


def _is_template(text: bytes) -> bool:
    return all(_TEMPLATE_LINE.fullmatch(line.strip()) for line in text.splitlines())


class _Installer:
    """The constructor looks and plans, and raises before anything on the board has changed."""

    def __init__(self, board: Connection, config: dict[str, Any], own_files: OwnFiles) -> None:
        self._board, self._flash = board, board.transport
        self._outcome = Outcome(board.firmware())
        self._folders: set[str] = set()
        self._sizes = dict(self._walk(""))
        self._present = {
            path: self._digest_on_board(path) for path in self._sizes if _concerns(path)
        }
        self._installed = self._read_manifest()

        architecture = self._outcome.firmware.architecture
        has_small_heap = self._outcome.firmware.has_small_heap
        compact = payload.needs_compact_build(config, architecture, has_small_heap)
        self._modules = payload.loose_modules(config, architecture, compact)
        block, _, blocks = board.evaluate("os.statvfs(os.getcwd())[:3]", "os")
        usual = payload.modules(config, architecture, block * blocks, compact)
        can_unpack = self._can_unpack()
        self._plan(config, usual if can_unpack else self._modules, own_files)
        if can_unpack and self._lack_of_space():
            self._plan(config, archive.pack(self._modules, architecture), own_files)
        if lack := self._lack_of_space():
            raise OwlError(f"{board.port}: the flash is too full: {lack}; nothing was changed")

    def _can_unpack(self) -> bool:
        try:
            self._board.run(archive.BOARD_NEEDS)
        except BoardError:
            return False
        return True

    def _plan(self, config: dict[str, Any], modules: dict[str, bytes], own_files: OwnFiles) -> None:
        self._wanted = {name: payload.script(name) for name in payload.SCRIPTS} | modules
        self._wanted[CONFIG] = _config_text(config)
        sources = Sources()
        self._shipped = {sources.paths[name]: text.encode() for name, text in sources.texts.items()}
        self._own = self._settle_own_files(own_files)
        self._changed = [
            path for path, data in self._wanted.items() if self._present.get(path) != _digest(data)
        ]
        self._stale = [
            path
            for path in self._present
            if path.startswith("device/") and path not in self._wanted and self._is_owls(path)
        ]
        self._stale += [path for path in self._own if path not in self._wanted]
        self._changes_code = bool(self._stale or set(self._changed) - {CONFIG})
        if self._changes_code:
            self._changed = [path for path in self._changed if path != CONFIG] + [CONFIG]

    def _walk(self, folder: str) -> Iterator[tuple[str, int]]:
        """The files at the top and all those of `device`, with their sizes."""
        listing = self._flash.fs_listdir(folder)
        entries = {str(PurePosixPath(folder, entry.name)): entry for entry in listing}
        for path, entry in entries.items():
            # FAT ignores case, so renaming a file to main.py would delete a MAIN.PY.
            if path.lower() not in entries and self._flash.fs_exists(path.lower()):
                path = path.lower()
            if not S_ISDIR(entry.st_mode):
                yield path, entry.st_size or self._flash.fs_stat(path).st_size
            elif folder or path == "device":
                self._folders.add(path)
                yield from self._walk(path)

    def _digest_on_board(self, path: str) -> str:
        return self._flash.fs_hashfile(path, "sha256").hex()[:16]

    def _read_manifest(self) -> dict[str, list[str]]:
        """For each path, the digests of what Owl has put there."""
        if MANIFEST in self._sizes:
            with suppress(ValueError, KeyError, TypeError):
                manifest = json.loads(self._flash.fs_readfile(MANIFEST))
                if manifest["version"] > _MANIFEST_VERSION:
                    raise OwlError(f"{self._board.port}: a newer Owl deployed it; update Owl")
                return {path: list(digests) for path, digests in dict(manifest["files"]).items()}
        return {}

    def _is_owls(self, path: str) -> bool:
        if path.endswith(".mpy") and MANIFEST in self._sizes:
            # Nobody edits these, so a damaged one is still Owl's, even if the list is damaged too.
            source = path.removesuffix("mpy") + "py"
            is_known = source in self._shipped or source in _released_sources()
            return is_known or path in (*self._installed, archive.PATH)
        current = self._wanted.get(path, self._shipped.get(path))
        known = self._installed.get(path, []) + ([] if current is None else [_digest(current)])
        if self._present[path] in known + _released_sources().get(path, []):
            return True
        return path in payload.SCRIPTS and _is_template(bytes(self._flash.fs_readfile(path)))

    def _settle_own_files(self, own_files: OwnFiles) -> list[str]:
        """The board's own files that must be moved aside."""
        # A source would be imported in preference to the compiled module.
        shadows = [path.removesuffix("mpy") + "py" for path in self._modules]
        in_the_way = [path for path in (*self._wanted, *shadows, *_HIDDEN) if path in self._present]
        own = [path for path in in_the_way if not self._is_owls(path)]
        if own_files == "keep":
            self._outcome.kept = [path for path in own if path in payload.SCRIPTS]
            for path in self._outcome.kept:
                own.remove(path)
                del self._wanted[path]
        precious = [path for path in own if path != CONFIG]
        if precious and own_files != "replace":
            names = ", ".join(precious[:3]) + (" and more" if len(precious) > 3 else "")
            can_keep = set(precious) <= set(payload.SCRIPTS)
            raise OwlError(
                f"{self._board.port}: the board has its own {names}; --force replaces and backs up"
                + (", --keep installs Owl beside" if can_keep else "")
            )
        return own

    def _lack_of_space(self) -> str | None:
        block, _, _, _, free = self._board.evaluate("os.statvfs(os.getcwd())[:5]", "os")

        def blocks(size: int) -> int:
            return -(-size // block)

        freed = [path for path in (*self._changed, *self._stale, _SCRATCH) if path not in self._own]
        new = [blocks(len(self._wanted[path])) for path in self._changed]
        needed = sum(new) - sum(blocks(self._sizes.get(path, 0)) for path in freed)
        staying = self._sizes.keys() - freed
        folders = fat.folder_blocks([*staying, *self._wanted], block)
        present = fat.folder_blocks(self._sizes, block) | Counter(self._folders)
        needed += (folders - present).total()  # a folder never shrinks
        if self._changed:  # the manifest grows, and is there twice while it is replaced
            needed += 2 * blocks(len(self._manifest(self._installed)))
            needed -= blocks(self._sizes.get(MANIFEST, 0))
        if needed <= free:
            return None
        needed_kb, free_kb = needed * block / 1024, free * block / 1024
        return f"Owl needs {needed_kb:.0f} KB more and {free_kb:.0f} KB are free"

    def _new_folders(self) -> list[str]:
        parents = {str(parent) for path in self._wanted for parent in PurePosixPath(path).parents}
        return sorted(parents - self._folders - {"."})

    def _manifest(self, earlier: dict[str, list[str]]) -> bytes:
        files = {path: set(digests) for path, digests in earlier.items()}
        for path, data in self._wanted.items():
            files.setdefault(path, set()).update([] if path.endswith(".mpy") else [_digest(data)])
        listed = {path: sorted(digests) for path, digests in sorted(files.items())}
        return json.dumps({"version": _MANIFEST_VERSION, "files": listed}).encode()

    def install(self, on_progress: Callable[[float], None]) -> Outcome:
        self._outcome.copied = self._changed
        self._outcome.unchanged = len(self._wanted) - len(self._changed)
        if self._changed:
            self._copy(on_progress)
        final = self._manifest({path: self._installed.get(path, []) for path in self._outcome.kept})
        if (
            self._changed
            or _SCRATCH in self._sizes
            or json.loads(final)["files"] != self._installed
        ):
            self._write(MANIFEST, final)
        return self._outcome

    def _copy(self, on_progress: Callable[[float], None]) -> None:
        # Both versions count as Owl's until the end, so that the next deploy can mend this one.
        self._write(MANIFEST, self._manifest(self._installed))
        if self._changes_code:
            # Old modules go first, since a small flash cannot hold one twice.
            outdated = [path for path in self._changed if path.endswith(".mpy")]
            for path in (CONFIG, *self._stale, *outdated):
                self._clear(path)
        for folder in self._new_folders():
            self._flash.fs_mkdir(folder)
        total, done = sum(len(self._wanted[path]) for path in self._changed), 0
        for path in self._changed:
            self._write(path, self._wanted[path])
            done += len(self._wanted[path])
            on_progress(done / total)

    def _clear(self, path: str) -> None:
        if path in self._present:
            self._change(self._backing_up(path) or f"os.remove({path!r})")

    def _backing_up(self, path: str) -> str:
        """The statement that moves a file aside, if it is the board's own."""
        if path not in self._own:
            return ""
        self._own.remove(path)
        names = (f"{path}.bak{number if number > 1 else ''}" for number in count(1))
        backup = self._outcome.backups[path] = next(n for n in names if n not in self._sizes)
        return f"os.rename({path!r}, {backup!r})"

    def _write(self, path: str, data: bytes) -> None:
        try:
            self._flash.fs_writefile(_SCRATCH, data, _CHUNK_BYTES)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            # mpremote leaves `f` open, and closing it may find the flash full again.
            for statement in ("f.close()", f"os.remove({_SCRATCH!r})"):
                with suppress(BoardError):
                    self._change(statement)
            raise OwlError(
                f"{self._board.port}: the flash is full at {path}; free some and deploy again"
            ) from None
        if self._digest_on_board(_SCRATCH) != _digest(data):
            raise OwlError(
                f"{self._board.port}: {path} reads back wrong, so the flash is full or failing; "
                "deploy again"
            )
        self._change(f"{self._backing_up(path)}\nos.rename({_SCRATCH!r}, {path!r})")

    def _change(self, statements: str) -> None:
        # The stm32 port holds writes in a cache, which a power cut would lose.
        self._board.run(f"import os\n{statements}\nif hasattr(os, 'sync'): os.sync()")


def _concerns(path: str) -> bool:
    is_module = path.startswith("device/") and path.endswith((".py", ".mpy"))
    return is_module or path in (*payload.SCRIPTS, CONFIG, *_HIDDEN)


def _config_text(config: dict[str, Any]) -> bytes:
    """One key a line, for whoever edits it on the board."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, sort_keys=True)}"
        for key, value in sorted(config.items())
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()
