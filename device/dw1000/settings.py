"""Radio settings, and the times on air that follow from them."""

from device.dw1000.flags import CRC_BYTES
from device.unloading import unload
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from array import array


class RadioSettings:
    """A checked set of radio settings; an unfit one raises ValueError. Treat it as read-only.

    Two radios hear each other if channel, PRF, preamble code and SFD are equal, and both or
    neither use 110 kb/s. `preamble_us` is the time on air before the instant that timestamps
    refer to, rounded up. If `boosted`, an amplifier makes it lawful only at a frame a millisecond.
    """

    preamble_us: int
    boosted: bool
    writes: "tuple[bytes, ...]"
    curves: "array[int]"

    def __init__(
        self,
        channel: int = 5,
        prf_mhz: int = 64,
        rate_kbps: int = 6800,
        preamble_symbols: int = 128,
        preamble_code: "int | None" = None,
        sfd: str = "standard",
        smart_power: bool = False,
        tx_power: "int | None" = None,
        crystal_trim: "int | None" = None,
        correct_range_bias: bool = True,
        tx_antenna_delay_ticks: int = 16436,
        rx_antenna_delay_ticks: int = 16436,
        amplifier_db: int = 0,
    ) -> None:
        from device.dw1000.tuning import work_out

        self.channel = channel
        self.prf_mhz = prf_mhz
        self.rate_kbps = rate_kbps
        self.preamble_symbols = preamble_symbols
        self.preamble_code = preamble_code
        self.sfd = sfd
        self.smart_power = smart_power
        self.tx_power = tx_power
        self.crystal_trim = crystal_trim
        self.correct_range_bias = correct_range_bias
        self.tx_antenna_delay_ticks = tx_antenna_delay_ticks
        self.rx_antenna_delay_ticks = rx_antenna_delay_ticks
        self.amplifier_db = amplifier_db
        work_out(self)
        unload("dw1000.transactions", "dw1000.tuning", "checks")

    def air_time_us(self, length: int) -> int:
        """The time on air of a frame with `length` bytes of data, rounded up."""
        bits = 8 * (length + CRC_BYTES)
        bits += 48 * ((bits + 329) // 330)  # Reed-Solomon parity
        bit_cycles = 64 if self.rate_kbps == 6800 else 512 if self.rate_kbps == 850 else 4096
        cycles = 21 * max(bit_cycles, 512) + bits * bit_cycles  # the PHR, then the data
        return self.preamble_us + (cycles * 5 + 2495) // 2496
