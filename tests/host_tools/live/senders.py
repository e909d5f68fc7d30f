"""Generated tags that send to a port on loopback."""

import socket
import threading
from contextlib import contextmanager
from itertools import count

from host_tools.live.codec import encode
from host_tools.live.messages import Anchor, Fix, Health


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fix_of(name, step=0):
    return Fix(name, step / 50, step / 64, -2, 1.5, 0, 0, 0, 0.125, 0.125, 0.25, 1, 0)


@contextmanager
def sending(*names, junk=()):
    """Gives the address to which these tags send, ten times faster than real ones."""

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for step in count():
                datagrams = [*junk, *(encode(fix_of(name, step), step) for name in names)]
                if step % 5 == 0:
                    anchors = (Anchor(3, 1, 2, 3, 100),)
                    datagrams += [encode(Health(name, step / 50, anchors)) for name in names]
                for data in datagrams:
                    sender.sendto(data, ("127.0.0.1", port))
                if stop.wait(0.002):
                    return

    port, stop = free_port(), threading.Event()
    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        stop.set()
        thread.join()
