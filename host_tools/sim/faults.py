"""Things that go wrong. Each takes the world and acts at once; `world.at` puts it off.

Boards are named. Where `nodes` may be left out, the fault strikes all of them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal

from host_tools.sim.air import Arrival, Effect, Transmission
from host_tools.sim.antenna import Antenna, Point
from host_tools.sim.board import Board
from host_tools.sim.transmitter import with_crc
from host_tools.sim.tuning import Mode
from host_tools.sim.world import World

Names = Sequence[str]


def _boards(world: World, nodes: Names) -> list[Board]:
    return [world.boards[name] for name in nodes or world.boards]


def _on_links(
    world: World,
    for_s: float,
    chosen: Callable[[str, str], bool],
    change: Callable[[Arrival], None],
) -> None:
    """Change the arrivals for which `chosen(sender, receiver)` holds."""

    def effect(frame: Transmission, antenna: Antenna, arrival: Arrival) -> None:
        if chosen(frame.antenna.name, antenna.name):
            change(arrival)

    effects: list[Effect] = world.air.effects
    effects.append(effect)
    world.at(world.now_s + for_s, lambda: effects.remove(effect))


def _touching(world: World, nodes: Names, others: Names = ()) -> Callable[[str, str], bool]:
    """Links, either way, between one of `nodes` and one of `others`."""
    these, those = ({board.name for board in _boards(world, names)} for names in (nodes, others))
    return lambda a, b: (
        (a in these and (not others or b in those)) or (b in these and (not others or a in those))
    )


def _lose(arrival: Arrival) -> None:
    arrival.level_dbm = -math.inf


def power_off(world: World, nodes: Names, for_s: float = math.inf) -> None:
    for board in _boards(world, nodes):
        board.power_off()
        world.at(world.now_s + for_s, board.power_on)


def silence(world: World, nodes: Names = (), for_s: float = math.inf) -> None:
    """The nodes neither hear nor are heard."""
    _on_links(world, for_s, _touching(world, nodes), _lose)


def split(world: World, nodes: Names, others: Names = (), for_s: float = math.inf) -> None:
    """Nothing passes between `nodes` and `others`, which default to all the rest."""
    others = others or [name for name in world.boards if name not in nodes]
    _on_links(world, for_s, _touching(world, nodes, others), _lose)


def loss(world: World, share: float, nodes: Names = (), for_s: float = math.inf) -> None:
    """Each receiver misses this share of the frames, each by its own luck."""
    random, touching = world.random(f"loss {world.now_s} {nodes}"), _touching(world, nodes)
    _on_links(world, for_s, lambda a, b: touching(a, b) and random.random() < share, _lose)


def receive_errors(
    world: World, nodes: Names = (), share: float = 1.0, for_s: float = math.inf
) -> None:
    """Receptions at the nodes end in header, Reed-Solomon and CRC errors."""
    random = world.random(f"errors {world.now_s} {nodes}")
    names = {board.name for board in _boards(world, nodes)}

    def garble(arrival: Arrival) -> None:
        arrival.garbled = True

    _on_links(world, for_s, lambda _, b: b in names and random.random() < share, garble)


def outliers(
    world: World, size_m: float, share: float, nodes: Names = (), for_s: float = math.inf
) -> None:
    """This share of the nodes' timestamps is late by `size_m`, with nothing else to show it."""
    random = world.random(f"outliers {world.now_s} {nodes} {size_m}")
    names = {board.name for board in _boards(world, nodes)}

    def delay(arrival: Arrival) -> None:
        arrival.path_m += size_m

    _on_links(world, for_s, lambda _, b: b in names and random.random() < share, delay)


def obstruct(
    world: World,
    nodes: Names,
    delay_m: float,
    others: Names = (),
    loss_db: float = 3.0,
    for_s: float = math.inf,
) -> None:
    """Signals between `nodes` and `others` take a detour."""

    def detour(arrival: Arrival) -> None:
        arrival.path_m += delay_m
        arrival.level_dbm -= loss_db
        arrival.first_path_loss_db += 9.0

    _on_links(world, for_s, _touching(world, nodes, others), detour)


def deafen(
    world: World, nodes: Names, until: Literal["receiver-reset", "chip-reset"] = "receiver-reset"
) -> None:
    for board in _boards(world, nodes):
        board.chip.receiver.deaf_until = until


def brown_out(world: World, nodes: Names) -> None:
    """The radio restarts with its reset values; its host runs on."""
    for board in _boards(world, nodes):
        board.chip.brown_out(world.now_s)


def stall(world: World, nodes: Names, for_s: float) -> None:
    for board in _boards(world, nodes):
        board.stall(for_s)


def empty_interrupt(world: World, nodes: Names = ()) -> None:
    for board in _boards(world, nodes):
        board.irq.glitches += 1
        board.nudge()


def miswire(
    world: World,
    nodes: Names,
    fault: Literal["absent", "miso-high", "miso-low", "no-irq", "slow-spi-only"],
    for_s: float = math.inf,
) -> None:
    """A host that reads nonsense cannot be blamed for what it does, so its chip turns lenient."""
    for board in _boards(world, nodes):
        board.wiring_fault = fault
        board.chip.strict = False
        world.at(world.now_s + for_s, lambda board=board: setattr(board, "wiring_fault", None))  # type: ignore[misc]


def teleport(world: World, nodes: Names, by_m: Point) -> None:
    jump_s = world.now_s
    for board in _boards(world, nodes):

        def shifted(t: float, path: Callable[[float], Point] = board.antenna.path) -> Point:
            x, y, z = path(t)
            return (x + by_m[0], y + by_m[1], z + by_m[2]) if t >= jump_s else (x, y, z)

        board.antenna.move(shifted)


def foreign_frame(world: World, position_m: Point, payload: bytes | None = None) -> None:
    """A stranger sends with the first board's radio settings; random bytes, unless given."""
    if payload is None:
        random = world.random(f"foreign {world.now_s}")
        payload = random.randbytes(random.randrange(126))
    modes = (board.chip.mode for board in world.boards.values())
    mode = next((mode for mode in modes if mode.fault is None), Mode(None))
    marker_s = world.now_s + mode.before_marker_s
    stranger = Antenna("stranger", lambda _t: position_m)
    world.air.announce(Transmission(stranger, with_crc(payload), mode, marker_s), world.now_s)


FAULTS: dict[str, Callable[..., None]] = {
    fault.__name__.replace("_", "-"): fault
    for fault in (
        power_off,
        silence,
        split,
        loss,
        receive_errors,
        outliers,
        obstruct,
        deafen,
        brown_out,
        stall,
        empty_interrupt,
        miswire,
        teleport,
        foreign_frame,
    )
}
