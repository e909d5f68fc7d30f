"""The `machine` module: its pins and buses lead to simulated chips."""

import errno

from . import clock, link, messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

Timer = clock.Timer


class Pin:
    IN = messages.PIN_IN
    OUT = messages.PIN_OUT
    OPEN_DRAIN = messages.PIN_OPEN_DRAIN
    PULL_UP = messages.PULL_UP
    PULL_DOWN = messages.PULL_DOWN

    def __init__(self, name: object, mode: "Any" = None, pull: "Any" = None, **more: int) -> None:
        self._name = str(name).encode()
        self.init(mode, pull, **more)

    def init(self, mode: "Any" = None, pull: "Any" = None, *, value: object = None) -> None:
        if mode is not None:
            level = messages.LEVEL_UNCHANGED if value is None else bool(value)
            link.tell(messages.PIN_INIT, mode << 4 | (pull or 0) << 2 | level, self._name)

    def value(self, level: object = None) -> object:
        if level is None:
            return link.ask(messages.PIN_READ, 0, self._name)
        link.tell(messages.PIN_WRITE, bool(level), self._name)
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class SPI:
    def __init__(self, _id: int, baudrate: int = 1_000_000, **settings: "Any") -> None:
        self.init(baudrate, **settings)

    def init(self, baudrate: int, *, polarity: int = 0, phase: int = 0, **_pins: object) -> None:
        link.tell(messages.SPI_INIT, baudrate << 2 | polarity << 1 | phase)

    def write(self, data: bytes) -> None:
        link.tell_all(messages.SPI_WRITE, data)

    def write_readinto(self, data: bytes, reply: bytearray) -> None:
        if len(data) != len(reply):
            raise ValueError("buffers must be the same length")
        for start in range(0, len(data), messages.MAX_DATA):
            part = data[start : start + messages.MAX_DATA]
            link.ask(messages.SPI_EXCHANGE, 0, part)
            reply[start : start + len(part)] = link.reply_data()

    def readinto(self, reply: bytearray, write: int = 0) -> None:
        self.write_readinto(bytes([write]) * len(reply), reply)

    def read(self, count: int, write: int = 0) -> bytes:
        reply = bytearray(count)
        self.readinto(reply, write)
        return bytes(reply)


class I2C:
    def __init__(self, _id: int, **_settings: object) -> None:
        pass

    def scan(self) -> list:
        return [at for at in range(0x08, 0x78) if not link.ask(messages.I2C_READ, at << 8)]

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        self._transfer(messages.I2C_READ, count << 16 | address << 8 | register)
        return link.reply_data()

    def readfrom_mem_into(self, address: int, register: int, reply: bytearray) -> None:
        reply[:] = self.readfrom_mem(address, register, len(reply))

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self._transfer(messages.I2C_WRITE, address << 8 | register, bytes(data))

    def _transfer(self, kind: int, value: int, data: bytes = b"") -> None:
        if value >> 16 > messages.MAX_DATA or len(data) > messages.MAX_DATA:
            raise OSError(errno.EINVAL)
        if error := link.ask(kind, value, data):
            raise OSError(error)


class UART:
    """Nothing ever arrives on it."""

    def __init__(self, _id: int, baudrate: int = 115200, **_settings: object) -> None:
        self.init(baudrate)

    def init(self, baudrate: int = 115200, **_settings: object) -> None:
        if baudrate <= 0:
            raise ValueError("invalid baudrate")
        link.tell(messages.UART_INIT, baudrate)

    def write(self, data: bytes, *span: int) -> int:
        data = link.written_part(data, span)
        link.tell_all(messages.UART_WRITE, data)
        return len(data)

    def txdone(self) -> bool:
        return bool(link.ask(messages.UART_DONE))

    def any(self) -> int:
        return 0

    def read(self, _count: int = -1) -> None:
        return None


class WDT:
    """As on hardware, only a hard reset stops it."""

    def __init__(self, _id: int = 0, timeout: int = 5000) -> None:
        link.tell(messages.WATCHDOG, timeout)

    def feed(self) -> None:
        link.tell(messages.WATCHDOG)


def idle() -> None:
    clock.sleep_us(100)


def reset() -> None:
    link.reset(messages.POWER_ON)


def soft_reset() -> None:
    raise SystemExit
