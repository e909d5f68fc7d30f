"""Runs the radio, the sensors and MAVLink on canned replies, under CPython or MicroPython.

MicroPython runs them with its heap locked. Both print the same lines.
"""

import struct
import sys

from device.dw1000 import DW1000, RadioSettings
from device.outputs.mavlink import MavlinkOutput
from device.sensors.bmp280 import BMP280
from device.sensors.mpu6050 import MPU6050

GOOD, FAILED, SENT, LATE = b"\x03\x6f\0\0", b"\x03\x13\0\0", b"\xf3\0\0\0", b"\0\x08\0"
REPLIES = {
    0x00: b"\x30\x01\xca\xde",
    0x06: b"\x00\xfe\xff\xff\xff",
    0x0E: b"\x80\xb0\x27\x04",
    0x0F: GOOD,
    0x10: b"\x2a\0\x80\x07",
    0x12: b"\0\0\0\x18\0\x14\0\x06",
    0x15: b"\xff\xff\xff\xff\xff\0\0\0\x1c",
    0x4F: LATE,
}
I2C_REGISTERS = {
    0x75: b"\x68",
    0x1A: b"\x02",
    0x3B: struct.pack(">7h", 100, -200, 4096, 0, -300, 200, 5),
    0xD0: b"\x58",
    0xF4: b"\x53",
    0x88: struct.pack(
        "<HhhH8h", 27504, 26435, -1000, 36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000
    ),
    0xF7: b"\x65\x5a\xc0\x7e\xed\x00",
}
FIX = (-70_000, 123_456, 99_999, 0, 0, 0, 5000, 9000, 20_000, 1, 3)
FIX += (140_000_000, -100_000_000, 50_000_000, -199_940_000, 1)


class Wire:
    """SPI, pin, time, I2C, UART and locator in one. `digest` sums up all that is written."""

    IN = OUT = OPEN_DRAIN = 0
    digest = 0

    def init(self, mode=0, pull=0, value=0, baudrate=0, polarity=0, phase=0):
        pass

    sleep_us = sleep_ms = readinto = init

    def __call__(self, level=0):
        return 1

    txdone = __call__

    def write(self, data, offset=0, count=-1):
        for at in range(offset, len(data) if count < 0 else offset + count):
            self.digest = (self.digest * 31 + data[at]) % 1_000_003
        return count

    def write_readinto(self, request, reply):
        source = REPLIES.get(request[0])
        for at in range(1, len(reply)):
            reply[at] = source[at - 1] if source else 0

    def writeto_mem(self, address, register, data):
        self.write(data)

    def readfrom_mem_into(self, address, register, buffer):
        for at in range(len(buffer)):
            buffer[at] = I2C_REGISTERS[register][at]

    settings = {"horizontal": True}  # noqa: RUF012

    def read(self, now_us, out):
        for at in range(16):
            out[at] = FIX[at]


def work(counts):
    radio.begin(settings)
    radio.listen()
    for step in range(1000):
        now_us = (1000 * step - 500_000) & 0x3FFFFFFF
        REPLIES[0x0F] = FAILED if step % 10 == 1 else SENT if step % 10 == 2 else GOOD
        counts[radio.poll()] += 1
        counts[4] += imu.poll(now_us)
        counts[5] += barometer.poll(now_us)
        mavlink.poll(now_us, wire)
        if step % 8 == 0:
            radio.send(radio.frame, step // 8)
            counts[6] += radio.send_at(radio.frame, 40, 0xFFFFF, step)
            counts[7] += radio.healthy()
    radio.idle()
    radio.read_time(clock)


wire = Wire()
wire.digest = 0
radio, settings = DW1000(wire, wire, wire, wire, wire), RadioSettings()
imu, barometer = MPU6050(wire, {"axes": ["y", "-x", "z"]}), BMP280(wire, {})
mavlink = MavlinkOutput(wire, {"heading_deg": 0})
assert radio.send_at  # the first use loads the code for sending
counts, clock = [0] * 8, radio.rx[:2]
if sys.implementation.name == "micropython":
    import micropython

    micropython.heap_lock()
    work(counts)
    micropython.heap_unlock()
else:
    work(counts)
for result in counts, radio.rx, clock, imu.sample, barometer.sample, [wire.digest]:
    print(list(result))
