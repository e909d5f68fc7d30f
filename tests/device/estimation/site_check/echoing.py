"""Generated broadcasts whose anchors echo each other, and need not be where they say."""

from device.protocol import frames
from device.protocol.encoder import encode
from tests.device.broadcasts import METRES_PER_TICK, Broadcasts, distance, resting

# A room of 7 x 5 m. Any first four, five or six are spread well.
PLACES = [
    (0, 0, 0.2),
    (7, 0, 2.6),
    (7, 5, 0.2),
    (0, 5, 2.6),
    (3.5, 0, 1.2),
    (3.5, 5, 2.6),
    (0, 2.5, 0.9),
    (7, 2.5, 2.2),
]


class Echoing(Broadcasts):
    """`told` are the announced positions; `link_m(a, b)` lengthens a link, with a < b."""

    def __init__(self, anchors, link_m=lambda a, b: 0, **more):
        super().__init__(list(anchors), resting(2.5, 2, 1.1), **more)
        self.told, self.link_m = list(anchors), link_m

    def swap(self, a, b):
        self.told[a], self.told[b] = self.told[b], self.told[a]

    def next_slot(self):
        if not super().next_slot():
            return False
        fields, count = self.fields, len(self.anchors)
        sender = fields[frames.ANCHOR]
        turn = self.t_us // self.slot_us // fields[frames.ROUND_SLOTS]
        for echo in range(2):
            other = (sender + 1 + (2 * turn + echo) % (count - 1)) % count
            flight_m = distance(self.anchors[sender], self.anchors[other]) + 0.05 * self.noise()
            flight_m += self.link_m(min(sender, other), max(sender, other))
            heard = not fields[frames.PULSE] and self.path_m(other) is not None
            fields[frames.ECHO_ANCHOR + echo] = other if heard else frames.NO_ECHO
            fields[frames.ECHO_TICKS + echo] = round(flight_m / METRES_PER_TICK)
        for axis in range(3):
            fields[frames.POSITION_MM + axis] = round(self.told[sender][axis] * 1000)
        encode(fields, self.frame)
        return True
