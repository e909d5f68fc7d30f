"""A DW1000 that is hard to please: its registers, clocks, resets and commands.

Where the real chip's reaction to a mistake is known, this one imitates it, and `missed` counts
the frames that it cost. Where it is undefined, `ChipMisuse` is raised.

The chip is lazy. Nothing happens until `advance` brings it up to a true time.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from random import Random

from host_tools.sim import manual as m
from host_tools.sim.air import Air, Transmission
from host_tools.sim.antenna import Antenna
from host_tools.sim.crystal import Crystal
from host_tools.sim.receiver import Receiver
from host_tools.sim.transmitter import Transmitter
from host_tools.sim.tuning import Mode, field, read_mode

_START_UP_S = 4e-3
_PLL_LOCK_S = 5e-6
_LDE_LOAD_S = 150e-6
_SOFT_RESET_S = 10e-6
_PPM_PER_TRIM_STEP = -1.5
_FLIGHT_ALLOWANCE_S = 1e-6  # a frame is judged once it has ended everywhere within 300 m


class ChipMisuse(Exception):
    """The host did something to which the real chip's reaction is undefined, or unlawful."""


@dataclass(frozen=True)
class Unit:
    """How one module differs from the next. None is drawn from the seed."""

    ppm: float | None = None  # within +-10, once trimmed
    warm_up_ppm: float | None = None  # 1 to 2, either way
    wrap_at_s: float | None = None  # the true time at which the counter first wraps
    antenna_delay_error_m: float = 0.0  # in each direction, beyond the nominal 16436 ticks
    blank_otp: bool = False
    crystal_noise: float = 1.0  # times the measured figures
    amplifier_db: float = 0.0  # of a power amplifier that the chip's GPIOs switch


class Chip:
    def __init__(
        self,
        air: Air,
        antenna: Antenna,
        unit: Unit,
        seed: int,
        timestamp_noise_s: float,
        level_bias: bool,
        now_s: float,
    ) -> None:
        self.air, self.antenna = air, antenna
        self.timestamp_noise_s, self.level_bias = timestamp_noise_s, level_bias
        self.random = random = Random(seed)
        self.strict = True  # False: misuses are only listed
        self.misuses: deque[str] = deque(maxlen=100)
        self.missed: Counter[str] = Counter()
        self.on_due: Callable[[float], None] = lambda _t: None

        self._unit = unit
        self.amplifier_db = unit.amplifier_db
        ppm, warm_up_ppm = random.uniform(-10, 10), random.choice((-1, 1)) * random.uniform(1, 2)
        self.ppm = ppm if unit.ppm is None else unit.ppm
        self._warm_up_ppm = warm_up_ppm if unit.warm_up_ppm is None else unit.warm_up_ppm
        error_ticks = unit.antenna_delay_error_m / m.LIGHT_M_PER_S * m.TICKS_PER_S
        self.true_tx_delay_ticks = m.NOMINAL_ANTENNA_DELAY_TICKS + error_ticks
        self.true_rx_delay_ticks = self.true_tx_delay_ticks
        self._best_trim = 0x10 if unit.blank_otp else random.randint(17, 22)
        self._ldo_tune = 0 if unit.blank_otp else random.getrandbits(40) | 1
        self._otp = {4: self._ldo_tune & 0xFFFFFFFF, 5: self._ldo_tune >> 32}
        if not unit.blank_otp:
            self._otp |= {6: random.getrandbits(32), 0x1E: 0x100 | self._best_trim}

        self.files: dict[int, bytearray] = {}
        self.status = 0
        self._mode: Mode | None = None
        self.due_s = math.inf
        self._inbox: list[tuple[float, int, Transmission]] = []
        self._delivered = 0
        self.transmitter, self.receiver = Transmitter(self), Receiver(self)
        self._after_write = {
            m.FS_CTRL: self._trim,
            m.OTP: self._otp_command,
            m.EVENTS: self._event_command,
            m.PMSC: self._power_command,
        }
        self.power_on(now_s)

    def power_on(self, t: float) -> None:
        """Start cold. The chip is ready long before its host has booted."""
        seed, noise = self.random.getrandbits(64), self._unit.crystal_noise
        self.crystal = Crystal(seed, self.ppm, self._warm_up_ppm, noise, t)
        self._reset(t, ready_s=t - _PLL_LOCK_S)

    def hold_in_reset(self, t: float) -> None:
        """RSTn is low, or the power is off."""
        self._reset(t, ready_s=math.inf)

    def release_reset(self, t: float) -> None:
        self._reset(t, ready_s=t + _START_UP_S)

    def brown_out(self, t: float) -> None:
        """Restart behind the host's back. It cannot know, so it is excused until it resets."""
        self.release_reset(t)
        self._excused = True

    def complain(self, mistake: str) -> None:
        if not self._excused:
            self.misuses.append(mistake)
            if self.strict:
                raise ChipMisuse(f"{self.antenna.name}: {mistake}")

    def get(self, file: int, offset: int, length: int) -> int:
        return field(self.files, file, offset, length)

    def put(self, file: int, offset: int, length: int, value: int) -> None:
        self.files[file][offset : offset + length] = value.to_bytes(length, "little")

    def count(self, event: int) -> None:
        if self._counting:
            offset = m.EVENT_COUNTERS[event]
            self.put(m.EVENTS, offset, 2, min(0xFFF, self.get(m.EVENTS, offset, 2) + 1))

    @property
    def mode(self) -> Mode:
        if self._mode is None:
            self._mode = read_mode(self.files, self._ldo_tune)
            self.link = self._mode.link
        return self._mode

    def fault(self) -> str | None:
        """Why the chip can neither send nor receive, if so."""
        if self.amplifier_db and self.get(m.GPIO, 0, 4) & m.AMPLIFIER_FIELDS != m.AMPLIFIER_MODES:
            return "GPIO_MODE does not switch the amplifier"
        return self.mode.fault or self._clock_fault

    def irq(self, t: float) -> bool:
        if t >= self.due_s:
            self.advance(t)
        return bool(self.status & self._mask) == bool(self.config & m.HIRQ_POL)

    def deliver(self, frame: Transmission) -> None:
        if frame.antenna is not self.antenna:
            due_s = frame.end_s + _FLIGHT_ALLOWANCE_S
            self._delivered += 1
            heappush(self._inbox, (due_s, self._delivered, frame))
            if due_s < self.due_s:
                self.due_s = due_s
                self.on_due(due_s)

    def preamble_at(self, t: float) -> bool:
        return any(frame.start_s <= t < frame.cut_s for _, _, frame in self._inbox)

    def advance(self, t: float) -> None:
        inbox, transmitter, receiver = self._inbox, self.transmitter, self.receiver
        while True:
            frame_s = inbox[0][0] if inbox else math.inf
            self.due_s = due_s = min(frame_s, transmitter.due_s, receiver.due_s)
            if due_s > t:
                return
            if due_s == frame_s:
                receiver.hear(heappop(inbox)[2])
            elif due_s == transmitter.due_s:
                transmitter.step()
            else:
                receiver.time_out()

    def read(self, t: float, file: int) -> bytes | bytearray:
        """A whole register file as it stands at `t`."""
        if t >= self.due_s:
            self.advance(t)
        if file == m.SYS_STATUS:
            status = self.status | self.transmitter.warning(t) | bool(self.status & self._mask)
            return status.to_bytes(5, "little")
        if file == m.SYS_TIME:
            return (int(self.crystal.ticks(t)) % m.WRAP & ~511).to_bytes(5, "little")
        if file == m.SYS_STATE:
            detail = {m.TX: 0x00000001, m.RX: 0x40000500}.get(self.state, 0)
            return (self.state << 16 | detail).to_bytes(5, "little")
        if file in (m.DRX, m.RX_TTCKI, m.RX_TTCKO):
            self.receiver.show_carrier_offset(t)
        return self.files[file]

    def write(self, t: float, file: int, offset: int, data: bytes) -> None:
        if t >= self.due_s:
            self.advance(t)
        if file == m.SYS_CTRL:
            self._command(t, int.from_bytes(data, "little") << 8 * offset)
            return
        if file == m.SYS_STATUS:
            self.status &= ~(int.from_bytes(data, "little") << 8 * offset) | m.READ_ONLY_STATUS
            return
        name = m.FILES[file].name
        if self.state != m.IDLE and m.FILES[file].idle_only:
            self.complain(f"{name} was written while the radio was not idle")
        if self.state in (m.TX_WAIT, m.TX) and file in (m.TX_BUFFER, m.TX_FCTRL, m.DX_TIME):
            self.complain(f"{name} was written while a send was pending")
        settings = self.get(m.TX_FCTRL, 1, 2) & 0x3FE0
        self.files[file][offset : offset + len(data)] = data
        if file in self._after_write:
            self._after_write[file](t, offset, len(data))
        if file == m.SYS_MASK or m.FILES[file].idle_only:
            self._take_configuration()
        elif file == m.TX_FCTRL and settings != self.get(m.TX_FCTRL, 1, 2) & 0x3FE0:
            self._mode = None

    def _take_configuration(self) -> None:
        self._mode = None
        self._mask = self.get(m.SYS_MASK, 0, 4) & ~1
        self.config = self.get(m.SYS_CFG, 0, 4)
        self.sfd_timeout_symbols = self.get(m.DRX, 0x20, 2)
        self.preamble_timeout_pacs = self.get(m.DRX, 0x24, 2)
        self.rx_antenna_delay_ticks = self.get(m.LDE, 0x1804, 2)
        if self.config & (m.FFEN | m.AUTOACK):
            self.complain("frame filtering and automatic acknowledgement are not modelled")

    def _reset(self, t: float, ready_s: float) -> None:
        self.advance(t)
        self._stop(t)
        self.files.update({file: bytearray(about.length) for file, about in m.FILES.items()})
        for reset_value in m.RESET_VALUES:
            self.put(*reset_value)
        self.ready_s = ready_s
        self.fast_spi_from_s = ready_s + _PLL_LOCK_S
        self.status = m.CPLOCK | m.SLP2INIT
        self.lde_loaded = self._counting = self._excused = False
        self.runs_lde = True
        self._lde_started_s = self._soft_reset_s = math.inf
        self._clock_fault: str | None = None
        self.receiver.power_up()
        self._take_configuration()
        self._trim(t, 0, 0)
        wrap_at_s = self._unit.wrap_at_s
        if wrap_at_s is not None and wrap_at_s > t:
            self.crystal.set_counter(t, (t - wrap_at_s) * m.TICKS_PER_S % m.WRAP)
        else:
            self.crystal.set_counter(t, self.random.randrange(m.WRAP))

    def _stop(self, t: float) -> None:
        self.state = m.IDLE
        self.transmitter.stop(t)
        self.receiver.due_s = math.inf

    def _command(self, t: float, command: int) -> None:
        if command & m.HRBPT:
            self.receiver.toggle_host_set()
        if command & m.TRXOFF:
            self._stop(t)
            return
        if self.state != m.IDLE:
            if command & m.TXSTRT:
                self.missed["not sent: the radio was not idle"] += 1
        elif command & m.TXSTRT:
            self.transmitter.start(t, command)
        elif command & m.RXENAB:
            wait_s = self.transmitter.delayed_start(t, 0.0)[1] if command & m.RXDLYE else 0.0
            self.receiver.enable(t + wait_s)
        due_s = min(self.transmitter.due_s, self.receiver.due_s)
        if due_s < self.due_s:
            self.due_s = due_s
            self.on_due(due_s)

    def _trim(self, t: float, _offset: int, _length: int) -> None:
        trim = self.files[m.FS_CTRL][0x0E]
        if trim >> 5 != 0b011:
            self.complain("the top bits of FS_XTALT must be 011")
        self.crystal.pull(t, ((trim & 31) - self._best_trim) * _PPM_PER_TRIM_STEP)

    def _event_command(self, _t: float, offset: int, length: int) -> None:
        if offset == 0 and length >= 2:
            command = self.files[m.EVENTS][0]
            if command & 2:
                self.files[m.EVENTS][:] = bytes(m.FILES[m.EVENTS].length)
            self._counting = command & 3 == 1

    def _otp_command(self, t: float, _offset: int, _length: int) -> None:
        command = self.get(m.OTP, 0x06, 2)
        self.put(m.OTP, 0x06, 2, command & 1)
        if command & 0x40:
            self.complain("OTP programming cannot be undone")
        if command & 3 == 3:
            if self.files[m.PMSC][0] & 3 != 1:
                self.complain("the OTP was read without forcing the crystal clock")
            self.put(m.OTP, 0x0A, 4, self._otp.get(self.get(m.OTP, 0x04, 2), 0))
        if command & 0x8000:
            self.lde_loaded = False
            if self.get(m.PMSC, 0, 2) & 0x0103 == 0x0101:
                self._lde_started_s = t
        if self.files[m.OTP][0x12] & 2:
            self.files[m.OTP][0x12] = 0
            self.put(m.RF, 0x30, 5, self._ldo_tune)
            self._mode = None

    def _power_command(self, t: float, _offset: int, _length: int) -> None:
        control = self.get(m.PMSC, 0, 4)
        on_crystal = control & 3 == 1
        if control & 0x0103 != 0x0101 and self._lde_started_s <= t:
            self.lde_loaded = t - self._lde_started_s >= _LDE_LOAD_S
            self._lde_started_s = math.inf

        resets = control >> 28
        if resets == 0:
            if not on_crystal:
                self.complain("a soft reset needs the crystal clock")
            self._soft_reset_s = min(t, self._soft_reset_s)
        elif self._soft_reset_s <= t:
            if t - self._soft_reset_s < _SOFT_RESET_S:
                self.complain("the soft reset was held for under 10 us")
            self._reset(t, ready_s=t)
            return
        elif resets not in (0xE, 0xF):
            self.complain(f"SOFTRESET value {resets:#x} is undefined")
        if resets != 0xF:
            if self.state != m.IDLE and resets == 0xE:
                self.complain("the receiver was reset without TRXOFF")
            self._stop(t)
            self.receiver.reset()

        if on_crystal:
            self.fast_spi_from_s = math.inf
        elif self.fast_spi_from_s == math.inf:
            self.fast_spi_from_s = t
        self.runs_lde = bool(self.get(m.PMSC, 4, 4) & 1 << 17)
        self._clock_fault = None
        if 1 in (control & 3, control >> 2 & 3, control >> 4 & 3):
            self._clock_fault = "a clock is forced to the crystal"
        elif resets != 0xF:
            self._clock_fault = "held in soft reset"
        if control & 0x00300200 != 0x00300200:
            self.complain("reserved bits of PMSC_CTRL0 were cleared")
