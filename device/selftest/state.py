"""Checksums of all the integers that a node holds, to compare one runtime with another."""

from array import array

from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any, Iterator


def checksums(holder: "Any", path: str = "node", seen: "list | None" = None) -> "Iterator[tuple]":
    """(path, checksum) for each attribute of integers, in `holder` and in its parts."""
    seen = [] if seen is None else seen
    seen.append(holder)
    for name in sorted(holder.__dict__):
        value = getattr(holder, name)
        if isinstance(value, (bool, int, array, bytearray)):
            checksum = 0
            for number in (value,) if isinstance(value, (bool, int)) else value:
                checksum = (checksum * 251 + number % 1_000_003) % 1_000_003
            yield path + "." + name, checksum
        elif _is_part(value) and value not in seen:
            yield from checksums(value, path + "." + name, seen)


def _is_part(value: object) -> bool:
    module = getattr(type(value), "__module__", "")
    return module.startswith("device.") and not module.startswith("device.selftest")
