"""NMEA and Wi-Fi in MicroPython, with its heap locked."""

from host_tools.runtimes import unix
from tests.runtimes import needs_micropython

SCRIPT = """
import micropython, sys
from device.outputs.nmea import NmeaOutput
from device.outputs.wifi import WifiOutput
from device.roles import pace
from device.roles.locator import Locator
from device.viper import int32s

class Wires:
    STA_IF = STAT_IDLE = AF_INET = SOCK_DGRAM = 0
    STAT_NO_AP_FOUND = STAT_WRONG_PASSWORD = -1
    def same(self, a=0, b=0): return self
    WLAN = socket = active = setblocking = connect = txdone = same
    def status(self): return 0
    def config(self, name): return b"123456"
    def isconnected(self): return self.up
    def write(self, data, start, count=0):
        self.sent[count > 0] += 1
        return count or start

def read(now_us, out):
    for at in range(9):
        out[at] = 70_000 * (at + 1)
    out[9] = now_us >> 19 & 1

wires = sys.modules["socket"] = Wires()
wires.up, wires.sent = False, [0, 0]
places = [[id, 1000 * id, id % 2 * 3000, 2000] for id in range(4)]
locator = Locator({"protocol": "tdoa", "anchors_mm": places})
locator.on_tdoa(0, 0, 1, 0)
locator.read = read
nmea = NmeaOutput(wires, {"origin": "-47.5,-122.25,-3"})
wifi = WifiOutput(wires, {"ssid": "lab", "send_to": "127.0.0.1"})
wifi.attach(int32s(pace.WORDS))

def work():
    for step in range(3000):
        wires.up = step >= 1000
        nmea.poll(1000 * step, locator)
        wifi.poll(1000 * step, locator)

micropython.heap_lock()
work()
micropython.heap_unlock()
print(wires.sent, wifi.skipped, nmea.skipped)
"""


@needs_micropython
def test_neither_output_allocates():
    """Two seconds of datagrams after one without a network, and 13 of 30 NMEA fixes valid."""
    assert unix.run(SCRIPT) == "[102, 73] 51 0\n"
