"""Loco anchors on the air, built from Bitcraze's protocol documents and known geometry alone."""

import math
import random
import struct
from dataclasses import dataclass, field

from host_tools.recordings.events import Frame

TICKS_PER_S = 128 * 499.2e6
LIGHT_M_S = 299_792_458
DELAY_S = 154.6 / LIGHT_M_S  # Loco nodes leave their antenna delays in every stamp
ROOM = {n: (6.0 * (n & 1), 5.0 * (n >> 1 & 1), 0.2 + 2.6 * (n >> 2)) for n in range(8)}


def mac_header(source):
    address = struct.Struct("<B5xH")
    return (
        struct.pack("<HBH", 0xDC41, 0, 0) + address.pack(255, 0xBCCF) + address.pack(source, 0xBCCF)
    )


@dataclass
class Node:
    skew_ppm: float
    offset_ticks: int
    sequence: int = 0
    heard: dict = field(default_factory=dict)  # by id: sequence, stamp, flight

    def ticks(self, t_s):
        return self.offset_ticks + t_s * TICKS_PER_S * (1 + self.skew_ppm * 1e-6)


def tdoa2_payload(sender, node, sent):
    entries = [node.heard.get(n, (0, 0, 0)) for n in range(8)]
    entries[sender] = (node.sequence % 256, sent, 0)
    sequences, stamps, flights = zip(*entries, strict=True)
    return struct.pack("<B8B8I8H", 0x22, *(n % 256 for n in sequences), *stamps, *flights)


def tdoa3_payload(sender, node, sent):
    remotes = list(node.heard.items())[-8:]
    payload = struct.pack("<BBIB", 0x30, node.sequence % 128, sent, len(remotes))
    for anchor, (sequence, stamp, flight) in remotes:
        if (sequence + anchor) % 7:
            payload += struct.pack("<BBIH", anchor, 0x80 | sequence % 128, stamp, flight)
        else:  # now and then the flight time is left out
            payload += struct.pack("<BBI", anchor, sequence % 128, stamp)
    return payload


def broadcasts(version, seconds, path, anchors=ROOM, positions=True, noise_ticks=0.0, loss=0.0):
    """Yield what a tag at `path(t_s)` hears. Anchor n's clock runs n - 3 ppm fast against it."""
    chance = random.Random(version)
    nodes = {n: Node(n % 16 - 3.0, chance.randrange(2**40)) for n in anchors}
    tag = Node(0.0, 2**40 - round(0.5 * TICKS_PER_S))
    t_s, sender = 0.0, -1

    def stamp(listener, position):
        flight_s = math.dist(position, anchors[sender]) / LIGHT_M_S + DELAY_S
        return round(listener.ticks(t_s + flight_s) + chance.gauss(0, noise_ticks)), flight_s

    while t_s < seconds:
        if version == 2:
            t_s, sender = t_s + 2**27 / TICKS_PER_S, (sender + 1) % len(anchors)
        else:
            t_s, sender = t_s + chance.uniform(0.0005, 0.0045), chance.choice(list(anchors))
        node = nodes[sender]
        node.sequence += 1
        sent = round(node.ticks(t_s)) % 2**32
        payload = (tdoa2_payload if version == 2 else tdoa3_payload)(sender, node, sent)
        if positions:
            payload += struct.pack("<BB3f", 0xF0, 1, *anchors[sender])
        for anchor, other in nodes.items():
            other.heard.pop(sender, None)
            if anchor != sender and chance.random() >= loss:
                ticks, flight_s = stamp(other, anchors[anchor])
                other.heard[sender] = node.sequence, ticks % 2**32, round(flight_s * TICKS_PER_S)
        if chance.random() >= loss:
            ticks, _ = stamp(tag, path(t_s))
            yield Frame(round(t_s * 1e6), mac_header(sender) + payload, ticks % 2**40, 0, 0)


def sniffer_table(frames):
    """The frames as the sniffer's script saves them in CSV."""
    return "".join(
        f"0x{f.stamp_ticks:010x}, {f.data[13]}, 255, {f.data[21:].hex()}\n" for f in frames
    )
