"""Where a node keeps all that `status()` reads.

A host builds a twin of the node from the same configuration, copies these into it, and asks the
twin. So the board neither allocates nor words anything.
"""

from array import array

from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any


def buffers(node: "Any") -> list:
    """The locator's, then any other array that is an attribute of the node or its locator."""
    locator = getattr(node, "locator", None)
    found = list(locator.buffers()) if locator else []
    for owner in (node, locator) if locator else (node,):
        for name in sorted(owner.__dict__):
            value = getattr(owner, name)
            if isinstance(value, array) and not any(value is other for other in found):
                found.append(value)
    return found


def counts(node: "Any") -> list:
    """The object and name of each number that is kept outside the buffers."""
    _, sensors, outputs = getattr(node, "_wires", None) or (None, (), ())
    found = [(row[1], "errors") for row in sensors]
    for _, output in outputs:
        found.append((output, "skipped"))
        if hasattr(output, "STATES"):
            found.append((output, "state"))
    return found
