"""A host that speaks raw SPI bytes, with figures from the user manual and none from the driver."""

from host_tools.sim.board import Processor
from host_tools.sim.chip import Unit
from host_tools.sim.world import World

TICKS_PER_US = 63_897.6
TICK_M = 0.00469176
WRAP = 1 << 40
ANTENNA_DELAY = 16436
PERFECT = {"ppm": 0, "warm_up_ppm": 0, "crystal_noise": 0}
INSTANT = Processor(call=0, poll=0, frame=0)

TXFRS, LDEDONE, RXDFR, RXFCG, RXFCE = 1 << 7, 1 << 10, 1 << 13, 1 << 14, 1 << 15
RXRFTO, RXOVRR, RXPTO, RXSFDTO = 1 << 17, 1 << 20, 1 << 21, 1 << 26
HPDWARN, TXPUTE = 1 << 27, 1 << 34
RX_ERRORS = 0x24059000
TXSTRT, TXDLYS, TRXOFF, WAIT4RESP, RXENAB, RXDLYE, HRBPT = 2, 4, 0x40, 0x80, 0x100, 0x200, 1 << 24

# Channel 5, PRF 64, 6.8 Mb/s, preamble 128, code 9, manual power: (file, offset, length, value).
SETTINGS = {
    "SYS_CFG": (0x04, 0x00, 4, 0x00041200),
    "TX_FCTRL": (0x08, 0x00, 4, 0x00164000),
    "SYS_MASK": (0x0E, 0x00, 4, RXFCG),
    "TX_ANTD": (0x18, 0x00, 2, ANTENNA_DELAY),
    "TX_POWER": (0x1E, 0x00, 4, 0x85858585),
    "CHAN_CTRL": (0x1F, 0x00, 4, 0x4A480055),
    "AGC_TUNE1": (0x23, 0x04, 2, 0x889B),
    "AGC_TUNE2": (0x23, 0x0C, 4, 0x2502A907),
    "AGC_TUNE3": (0x23, 0x12, 2, 0x0035),
    "DRX_TUNE0b": (0x27, 0x02, 2, 0x0001),
    "DRX_TUNE1a": (0x27, 0x04, 2, 0x008D),
    "DRX_TUNE1b": (0x27, 0x06, 2, 0x0020),
    "DRX_TUNE2": (0x27, 0x08, 4, 0x313B006B),
    "DRX_SFDTOC": (0x27, 0x20, 2, 0x0081),
    "DRX_TUNE4H": (0x27, 0x26, 2, 0x0028),
    "RF_RXCTRLH": (0x28, 0x0B, 1, 0xD8),
    "RF_TXCTRL": (0x28, 0x0C, 4, 0x001E3FE3),
    "TC_PGDELAY": (0x2A, 0x0B, 1, 0xB5),
    "FS_PLLCFG": (0x2B, 0x07, 4, 0x0800041D),
    "FS_PLLTUNE": (0x2B, 0x0B, 1, 0xBE),
    "LDE_CFG1": (0x2E, 0x0806, 1, 0x6D),
    "LDE_RXANTD": (0x2E, 0x1804, 2, ANTENNA_DELAY),
    "LDE_CFG2": (0x2E, 0x1806, 2, 0x0607),
    "LDE_REPC": (0x2E, 0x2804, 2, 0x28F4),
}


class BareHost:
    def __init__(self, board):
        self.board, self.world, self.chip = board, board.world, board.chip
        self.spi, self.cs, self.irq, self.rst, self.time = board.wires

    def raw(self, hexadecimal):
        sent = bytes.fromhex(hexadecimal)
        back = bytearray(len(sent))
        self.cs(0)
        try:
            self.spi.write_readinto(sent, back)
        finally:
            self.cs(1)
        return bytes(back)

    @staticmethod
    def header(first, offset):
        return bytes((first | 0x40, 0x80 | offset & 0x7F, offset >> 7))

    def read_bytes(self, file, offset, length):
        return self.raw((self.header(file, offset) + bytes(length)).hex())[3:]

    def read(self, file, offset, length):
        return int.from_bytes(self.read_bytes(file, offset, length), "little")

    def write(self, file, offset, length, value):
        self.raw((self.header(0x80 | file, offset) + value.to_bytes(length, "little")).hex())

    def set(self, **values):
        for name, value in values.items():
            self.write(*SETTINGS[name][:3], value)

    def command(self, bits):
        self.write(0x0D, 0, 4, bits)

    def status(self):
        return self.read(0x0F, 0, 5)

    def now(self):
        return self.read(0x06, 0, 5)

    def rx_stamp(self):
        return self.read(0x15, 0, 5)

    def tx_stamp(self):
        return self.read(0x17, 0, 5)

    def pulse_reset(self):
        self.spi.init(baudrate=2_000_000)
        self.rst.init(self.rst.OPEN_DRAIN, value=0)
        self.time.sleep_ms(2)
        self.rst.init(self.rst.IN)

    def otp(self, address):
        self.write(0x2D, 0x04, 2, address)
        self.write(0x2D, 0x06, 1, 3)
        self.write(0x2D, 0x06, 1, 0)
        return self.read(0x2D, 0x0A, 4)

    def begin(self, skip=(), lde_clock=0x0301, lde_wait_us=150):
        """The manual's start-up, without the steps and registers named in `skip`."""
        self.pulse_reset()
        self.time.sleep_ms(5)
        self.write(0x36, 0, 1, 0x01)
        if self.otp(0x04) & 0xFF and "ldo" not in skip:
            self.write(0x2D, 0x12, 1, 2)
        if "trim" not in skip:
            self.write(0x2B, 0x0E, 1, 0x60 + (self.otp(0x1E) & 0x1F or 0x10))
        self.write(0x36, 0, 2, lde_clock)
        if "lde" not in skip:
            self.write(0x2D, 0x06, 2, 0x8000)
        self.time.sleep_us(lde_wait_us)
        if "release clock" not in skip:
            self.write(0x36, 0, 2, 0x0200)
            self.spi.init(baudrate=20_000_000)
        self.set(**{name: setting[3] for name, setting in SETTINGS.items() if name not in skip})
        return self

    def reset_receiver(self):
        self.command(TRXOFF)
        self.write(0x0F, 0, 4, 0xFFFFFFFF)
        self.write(0x36, 3, 1, 0xE0)
        self.write(0x36, 3, 1, 0xF0)

    def load(self, payload=b"owl frame!", length=None):
        self.raw("89" + payload.hex())
        self.write(0x08, 0, 1, len(payload) + 2 if length is None else length)

    def send(self, payload=b"owl frame!", length=None):
        self.load(payload, length)
        self.command(TXSTRT)
        self.time.sleep_us(400)

    def send_in(self, lead_us, command=TXSTRT | TXDLYS):
        """Command a delayed send so that `lead_us` remain until DX_TIME. Gives DX_TIME."""
        self.load()
        now_s = self.board.now_s
        self.write(0x0A, 0, 5, 0)
        self.command(0)
        command_s = 2 * self.board.now_s - now_s
        dx_time = round(self.chip.crystal.ticks(command_s) + lead_us * TICKS_PER_US) % WRAP
        self.write(0x0A, 0, 5, dx_time)
        self.command(command)
        return dx_time

    def listen(self):
        self.command(RXENAB)
        self.time.sleep_us(20)

    def hears(self, sender, payload=b"owl frame!"):
        self.listen()
        sender.command(TRXOFF)
        sender.send(payload)
        return bool(self.status() & RXFCG)

    def payload(self):
        return self.read_bytes(0x11, 0, (self.read(0x10, 0, 1) & 0x7F) - 2)


def hosts(*xs_m, processor=INSTANT, unit=None, **air):
    """Radios that are set up and idle, along the x axis of a world without noise."""
    world = World(**{"timestamp_noise_ns": 0, "level_bias": False} | air)
    same = Unit(**PERFECT | (unit or {}))
    return [
        BareHost(world.add_board(f"radio{index}", (x_m, 0, 0), same, processor)).begin()
        for index, x_m in enumerate(xs_m)
    ]


def signed(ticks):
    return (ticks + WRAP // 2) % WRAP - WRAP // 2


def range_m(a, b):
    """Single-sided two-way ranging, which is exact only while the two clocks run alike."""
    assert b.hears(a)
    out = b.rx_stamp() - a.tx_stamp()
    assert a.hears(b)
    return signed(out + a.rx_stamp() - b.tx_stamp()) / 2 * TICK_M
