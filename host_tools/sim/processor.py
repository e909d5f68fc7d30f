"""What computing and SPI cost on a simulated board. docs/manual/simulator.md gives the sources."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Processor:
    """Costs are in Cortex-M4 instructions. The default is a tag at 168 MHz, two cycles each."""

    instructions_per_s: float = 84e6
    call: int = 250  # each call on SPI, a pin or the time
    poll: int = 2_000
    frame: int = 19_000  # a usual one, once it has been read and the receiver is on again
    spread: tuple[float, ...] = (1, 1, 1, 1, 1, 1, 1, 1, 2.55)  # times that, frame after frame
    send: int = 0  # to make a frame
    sensor: int = 15_000  # for each I2C transfer
    spi_transfer_us: float | None = None  # beside the time on the wire; None: as any call

    def as_anchor(self) -> "Processor":
        """The same board as an anchor, whose dear frames are the two of its parent."""
        return replace(self, frame=10_500, spread=(1.8, 1.8, 1, 1, 1, 1, 1, 1), send=10_000)


ANCHOR_PROCESSOR = Processor().as_anchor()

_STM32F4 = Processor(spi_transfer_us=12)
# By how the name of a preset starts. The first that fits counts.
_PROFILES = {
    "stm32f4": _STM32F4,
    "pyboard": _STM32F4,
    "pico2": Processor(75e6),
    "pico": Processor(58e6),
    "esp32": Processor(120e6, spi_transfer_us=28),
}


def profile(preset: str) -> Processor:
    """The processor of a board preset."""
    return next((each for name, each in _PROFILES.items() if preset.startswith(name)), Processor())
