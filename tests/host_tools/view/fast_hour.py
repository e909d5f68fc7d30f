"""Serves twenty tags at 50 Hz on a clock that each request for the state moves on."""

from threading import Event

from host_tools.live.codec import encode
from host_tools.live.gate import Drops, Gate, Limits
from host_tools.view.address import Address
from host_tools.view.live_scene import LiveScene
from host_tools.view.server import build_app, serve
from tests.host_tools.view.crowd import RATE_HZ, Crowd

STEPS_PER_REQUEST = RATE_HZ // 2


class HurriedScene(LiveScene):
    """Every minute one tag leaves for good and a new one comes. The notice is the minute."""

    def __init__(self):
        drops = Drops()
        super().__init__("", None, drops, lambda: self.step / RATE_HZ)
        self.step, self.gate = 0, Gate(Limits(), drops)
        self.crowd = Crowd([f"robot-{n}" for n in range(20)])

    def state(self, question):
        minute = self.step // (60 * RATE_HZ)
        self.crowd.names[0] = f"visitor-{minute}"
        for _ in range(STEPS_PER_REQUEST):
            self.step += 1
            datagrams = (encode(each, self.step) for each in self.crowd.messages(self.step))
            self.take(self.gate.admit(data, self.step / RATE_HZ) for data in datagrams)
        return super().state(question) | {"notice": str(minute)}


if __name__ == "__main__":
    address = Address("0")
    print(address.url, flush=True)
    serve(build_app(HurriedScene(), address, None, None), address, lambda: None, Event())
