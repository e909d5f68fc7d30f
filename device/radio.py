"""What a role needs of any radio. It holds only constants, so a board that is deployed lacks it.

A radio's clock counts 63.8976 GHz ticks in 40 bits, passed as `hi` (bits 20..39) and `lo`.
"""

from device.viper import TYPE_CHECKING, const

# The events that `poll` gives. After any but NOTHING the radio is listening, or about to send.
NOTHING = const(0)
RECEIVED = const(1)
SENT = const(2)
RX_ERROR = const(3)

# Slots of `rx`, which describes the last frame received.
# Of the data in `frame`, without the checksum.
RX_LENGTH = const(0)  # [1] bytes, 0..127; each frame
# When it arrived, on the radio's clock.
RX_STAMP_HI = const(RX_LENGTH + 1)  # [1] 2^20 ticks, 0..1048575; each frame
RX_STAMP_LO = const(RX_STAMP_HI + 1)  # [1] ticks, 0..1048575; each frame
# The power of the whole signal, and of its first path alone.
RX_LEVEL = const(RX_STAMP_LO + 1)  # [1] dBm Q8, -256..128; each frame
RX_FIRST_PATH_LEVEL = const(RX_LEVEL + 1)  # [1] dBm Q8, -256..128; each frame
RX_WORDS = const(RX_FIRST_PATH_LEVEL + 1)  # [end]

# Slots that `read_time` fills.
CLOCK_HI = const(0)  # [1] 2^20 ticks, 0..1048575; each reading
CLOCK_LO = const(CLOCK_HI + 1)  # [1] ticks, 0..1048575; each reading
CLOCK_WORDS = const(CLOCK_LO + 1)  # [end]

if TYPE_CHECKING:
    from typing import Any, Protocol

    from device.viper import Ints

    class Settings(Protocol):
        """Made from the keys of a configuration's "radio". An unfit value raises ValueError."""

        preamble_us: int  # on air before the instant that a timestamp refers to
        tx_antenna_delay_ticks: int  # a frame's timestamp is this much after the time asked for
        rx_antenna_delay_ticks: int

        def air_time_us(self, length: int) -> int:
            """Of a whole frame with `length` bytes of data."""

    class Radio(Protocol):
        """Made as `Driver(spi, cs, irq, rst, time)`. Once it has sent, no call may allocate."""

        Settings: Any  # the class of its settings
        Error: Any  # what `begin` raises if the chip does not answer
        settings: Any  # those of the last `begin`
        frame: bytearray  # 128 bytes; with `rx`, it stays as it is until the next RECEIVED
        rx: Ints
        irq: Any  # a call that gives 1 while `poll` may have an event, and costs little

        def begin(self, settings: Any) -> None:
            """Reset the chip and set it up. Its clock may start anew."""

        def healthy(self) -> bool:
            """False if the chip needs another `begin`."""

        def listen(self) -> None:
            """Give up any send or unreported event, and start receiving."""

        def poll(self) -> int:
            """Serve the chip without waiting, and give an event."""

        def send_at(self, buffer: bytearray, length: int, hi: int, lo: int) -> bool:
            """Send at that time, less its low 9 bits. If it is too late, listen and give False."""

        def answer_at(self, buffer: bytearray, length: int, hi: int, lo: int) -> bool:
            """As `send_at`, but a frame that has come in is kept for a `poll` before the send."""

        def read_time(self, out: Ints) -> None:
            """Put the radio's clock into CLOCK_HI and CLOCK_LO of `out`."""
