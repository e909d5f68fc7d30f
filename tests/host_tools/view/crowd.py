"""Generated tags that circle in a room, as messages and as datagrams."""

import math
import socket
import threading
import time
from contextlib import contextmanager

from host_tools.live.codec import encode
from host_tools.live.messages import Anchor, Fix, Health

RATE_HZ = 50
CORNERS = [(0, 0, 0.3), (12, 0, 2.7), (12, 8, 0.3), (0, 8, 2.7), (6, 0, 2.7), (6, 8, 0.3)]
ANCHORS = tuple(Anchor(n, *place, 62.5, -80 - n, 0.02, 0.01) for n, place in enumerate(CORNERS))


def fix_of(name, t, index=0, reason=0):
    radius, angle = 0.6 + 0.05 * index, t * (0.5 + 0.02 * index) + index
    x = 2 + 2 * (index % 5) + radius * math.cos(angle)
    y = 1.5 + 1.6 * (index // 5 % 4) + radius * math.sin(angle)
    return Fix(name, t, x, y, 0.4 + 0.1 * index, 0.6, 0.8, 0, 0.05, 0.05, 0.1, not reason, reason)


def track_table(seconds, invalid):
    """On a clock that starts at 100 s. The fixes in the span `invalid` are so."""
    lines = ["t,x,y,z,vx,vy,vz,sx,sy,sz,valid"]
    for t in (step / RATE_HZ for step in range(seconds * RATE_HZ + 1)):
        row = [100 + t, *fix_of("", t)[2:11], int(not invalid[0] <= t < invalid[1])]
        lines.append(",".join(map(str, row)))
    return "\n".join(lines) + "\n"


class Crowd:
    """A test may change `absent`, `reasons` and `anchors` while the tags send."""

    def __init__(self, names):
        self.names = names
        self.absent, self.reasons, self.anchors = set(), {}, ANCHORS

    def messages(self, step):
        t = step / RATE_HZ
        for index, name in enumerate(self.names):
            if name not in self.absent:
                yield fix_of(name, t, index, self.reasons.get(name, 0))
                if step % RATE_HZ == 0:
                    yield Health(name, t, self.anchors)

    @contextmanager
    def sending(self, port):
        def send():
            start_s, step = time.monotonic(), 0
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
                while not stop.wait(start_s + step / RATE_HZ - time.monotonic()):
                    for message in self.messages(step):
                        out.sendto(encode(message, step), ("127.0.0.1", port))
                    step += 1

        stop, thread = threading.Event(), threading.Thread(target=send)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()
