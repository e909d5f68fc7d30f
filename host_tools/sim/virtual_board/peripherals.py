"""What is wired to the virtual board beside its radio: sensors on I2C, and a UART."""

import math
from collections.abc import Callable

from host_tools.sim.board import Board
from host_tools.sim.sensor_chips import Bmp280Chip, Mpu6050Chip, SensorBus

BITS_PER_BYTE = 10  # on a serial line, with the start and stop bits

_GRAVITY_M_S2 = (0.0, 0.0, 9.80665)
_SMOOTHING_S = 0.1  # a route's corners are sharp, and no accelerometer's range would hold them
_FORCE_NOISE_M_S2 = 0.04
_RATE_NOISE_RAD_S = 0.001
_FLOOR_PA, _SCALE_HEIGHT_M, _PRESSURE_NOISE_PA = 101_325.0, 8_600.0, 1.6
_ROOM_CELSIUS = 21.0
_KEPT_BYTES = 1 << 20


def sensor_bus(board: Board, fitted: bool = True) -> SensorBus:
    """An MPU-6050 and a BMP280 that are carried level along the antenna's path, facing along x."""
    gauss = board.world.random(f"sensors {board.name}").gauss

    def motion(t: float) -> tuple[list[float], list[float]]:
        places = (board.antenna.path(t + step * _SMOOTHING_S) for step in (-1, 0, 1))
        force = [
            gauss(gravity + (before - 2 * now + after) / _SMOOTHING_S**2, _FORCE_NOISE_M_S2)
            for gravity, before, now, after in zip(_GRAVITY_M_S2, *places, strict=True)
        ]
        return force, [gauss(0, _RATE_NOISE_RAD_S) for _ in range(3)]

    def air(t: float) -> tuple[float, float]:
        pressure_pa = _FLOOR_PA * math.exp(-board.antenna.path(t)[2] / _SCALE_HEIGHT_M)
        return gauss(pressure_pa, _PRESSURE_NOISE_PA), _ROOM_CELSIUS

    chips = [Mpu6050Chip(motion), Bmp280Chip(air)] if fitted else []
    return SensorBus(lambda: board.now_s, chips, board.spend)


class Uart:
    """A transmitter with a buffer. `sent` keeps its last megabyte; `listeners` get each write."""

    def __init__(self, now_s: Callable[[], float]) -> None:
        self.sent = bytearray()
        self.listeners: list[Callable[[bytes], object]] = []
        self.baud = 115_200
        self._now_s = now_s
        self._done_s = 0.0

    def write(self, data: bytes) -> None:
        self._done_s = max(self._done_s, self._now_s()) + len(data) * BITS_PER_BYTE / self.baud
        self.sent += data
        del self.sent[:-_KEPT_BYTES]
        for listener in self.listeners:
            listener(data)

    def txdone(self) -> bool:
        return self._now_s() >= self._done_s
