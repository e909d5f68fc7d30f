"""A copy of a board's node on the host, which words the board's state as the board would."""

from array import array
from collections.abc import Sequence
from typing import Any

from device.link import layout, mirror
from device.roles import anchor_row
from device.roles.parts import chosen, load
from device.start.radios import radio_driver
from device.viper import int32s
from host_tools.board.messages import unpacked
from host_tools.sim.world import World


class Twin:
    """`node` is never polled. It holds the board's buffers as of the last state that came."""

    def __init__(self, config: dict[str, Any]) -> None:
        from device.roles.anchor import Anchor
        from device.roles.tag import Tag

        board = World().add_board("twin", (0, 0, 0))
        board.chip.strict = False
        radio = radio_driver(config)(*board.wires)
        self.is_tag = config["role"] == "tag"
        self.node: Any
        if self.is_tag:
            parts = {part.key: load(part.driver)(None, config[part.key]) for part in chosen(config)}
            self.node = Tag(radio, board.time, config, **parts)
        else:
            self.node = Anchor(radio, board.time, config)
        self._buffers = mirror.buffers(self.node)
        self._free_heap = -1
        self.layout = [len(buffer) for buffer in self._buffers]

    def take(self, parts: Sequence[Sequence[int]], report: Sequence[int]) -> bool:
        """Take over a state, unless one of its parts is missing."""
        contents = [
            unpacked([word for part in parts if part[0] == index for word in part[1:]], length)
            for index, length in enumerate(self.layout)
        ]
        if None in contents:
            return False
        for buffer, words in zip(self._buffers, contents, strict=True):
            buffer[:] = array("i", words or [])
        counts = report[layout.REPORT_COUNTS :]
        for (owner, name), count in zip(mirror.counts(self.node), counts, strict=True):
            setattr(owner, name, count)
        self._free_heap = report[layout.REPORT_FREE_HEAP]
        return True

    def status(self) -> dict[str, Any]:
        """`node.status()`, and for a tag also its fix and where its anchors are."""
        node = self.node
        status: dict[str, Any] = node.status()
        status["free_heap"] = self._free_heap if self._free_heap >= 0 else None
        if self.is_tag:
            fix = node.fix
            status["fix"] = {"position_m": fix[:3], "sigma_m": fix[6:9], "valid": fix.valid}
            row = int32s(anchor_row.WORDS)
            index = 0
            while node.locator.anchor_row(index, row):
                if heard := status["anchors"].get(row[anchor_row.ID]):
                    heard["position_mm"] = list(row[anchor_row.POSITION_MM :][:3])
                index += 1
        return status
