"""The receiving half of the chip."""

import math
import struct
from typing import TYPE_CHECKING

from host_tools.sim import manual as m
from host_tools.sim.air import Arrival, Transmission
from host_tools.sim.tuning import LEVEL_STEPS_PER_DB, WEAKEST_DBM, level_table

if TYPE_CHECKING:
    from host_tools.sim.chip import Chip

_START_UP_S = 16e-6
_FADING_DB = 0.3  # assumed, as is the next
_CARRIER_NOISE = 0.05e-6
_DOUBLED_FILES = range(m.RX_FINFO, m.RX_TIME + 1)
_HEADER_SEEN = m.RXPRD | m.RXSFDD | m.RXPHD
_ERRORS = (
    m.RXPRD | m.RXSFDD | m.RXPHE,
    _HEADER_SEEN | m.RXRFSL,
    _HEADER_SEEN | m.LDEDONE | m.RXDFR | m.RXFCE,
)
_UPSETS_TIMESTAMPS = m.RXPHE | m.RXRFSL | m.RXFCE | m.RXRFTO
# How far RXPACC overcounts while it is not saturated, by (Decawave SFD, SFD symbols).
_SFD_OVERCOUNT = {(False, 8): 5, (False, 64): 64, (True, 8): 10, (True, 16): 18, (True, 64): 82}
_QUALITY = struct.Struct("<4H")
_TIMES = struct.Struct("<IBHHIB")


class Receiver:
    def __init__(self, chip: "Chip") -> None:
        self._chip = chip
        self._on_s = 0.0
        self._timeout = 0
        self.due_s = math.inf
        self.received = 0
        self._carrier: tuple[Transmission, float] | None = None
        self.power_up()

    def power_up(self) -> None:
        self._sets = [
            {file: bytearray(m.FILES[file].length) for file in _DOUBLED_FILES} for _ in range(2)
        ]
        self._chip.files.update(self._sets[0])
        self._hidden_events = 0  # the doubled status bits of the set that the host does not see
        self.deaf_until: str | None = None  # "receiver-reset" or "chip-reset"
        self.reset()

    def reset(self) -> None:
        self._upset = False
        self._full = [False, False]
        self._chip.status &= ~m.RXOVRR
        if self.deaf_until == "receiver-reset":
            self.deaf_until = None

    def enable(self, t: float) -> None:
        chip = self._chip
        kept = 0 if chip.config & m.DIS_DRXB else m.DOUBLED_EVENTS
        chip.status &= ~m.RX_EVENTS | kept
        chip.state = m.RX
        self._on_s = t + _START_UP_S
        self.due_s = math.inf
        if chip.config & m.RXWTOE and (units := chip.get(m.RX_FWTO, 0, 2)):
            self.due_s, self._timeout = t + units * m.TIMEOUT_UNIT_S, m.RXRFTO
        if chip.preamble_timeout_pacs:
            mode = chip.mode
            pac_s = mode.pac_symbols * m.PREAMBLE_SYMBOL_S[mode.prf_mhz]
            due_s = self._on_s + (chip.preamble_timeout_pacs + 1) * pac_s
            if due_s < self.due_s:
                self.due_s, self._timeout = due_s, m.RXPTO

    def time_out(self) -> None:
        t = self.due_s
        if self._timeout == m.RXPTO and self._chip.preamble_at(t):
            self.due_s = math.inf
        else:
            self.fail(t, self._timeout)

    def fail(self, t: float, events: int) -> None:
        """End the reception with these status bits."""
        chip = self._chip
        chip.status |= events
        chip.count(events & ~(m.RXDFR | m.LDEDONE | _HEADER_SEEN))
        chip.state, self.due_s = m.IDLE, math.inf
        self._upset |= bool(events & _UPSETS_TIMESTAMPS)
        if chip.config & m.RXAUTR and not events & m.RXRFTO:
            self.enable(t)

    def toggle_host_set(self) -> None:
        chip = self._chip
        self._full[bool(chip.status & m.HSRBP)] = False
        shown = chip.status & m.DOUBLED_EVENTS
        chip.status = (chip.status ^ m.HSRBP) & ~(m.DOUBLED_EVENTS | m.RXOVRR) | self._hidden_events
        self._hidden_events = shown
        chip.files.update(self._sets[bool(chip.status & m.HSRBP)])

    def hear(self, frame: Transmission) -> None:
        """Decide what became of a frame that has just ended."""
        chip, sent = self._chip, frame.mode
        if frame.cut_s <= frame.start_s:
            return
        missed_symbols = 0.0
        if self._on_s > frame.start_s:
            missed_symbols = (self._on_s - frame.start_s) / m.PREAMBLE_SYMBOL_S[sent.prf_mhz]
        if chip.state != m.RX or missed_symbols > sent.preamble_symbols / 2:
            chip.missed["not listening"] += 1
            return
        if fault := chip.fault() or (self.deaf_until and "deaf"):
            chip.missed[fault] += 1
            return
        if frame.link != chip.link:
            chip.missed["other link settings"] += 1
            return
        arrival = chip.air.arrival(frame, chip.antenna)
        arrival.level_dbm += chip.random.gauss(0, _FADING_DB)
        symbols = sent.preamble_symbols - int(missed_symbols) - chip.mode.pac_symbols
        if arrival.level_dbm < m.SENSITIVITY_DBM[sent.rate]:
            chip.missed["too weak"] += 1
        elif frame.cut_s < frame.marker_s or chip.sfd_timeout_symbols <= symbols + sent.sfd_symbols:
            self.fail(frame.end_s, m.RXPRD | m.RXSFDTO)
        elif arrival.garbled or frame.cut_s < frame.end_s or not frame.crc_ok:
            chip.missed["garbled"] += 1
            events = chip.random.choice(_ERRORS) if frame.crc_ok else _ERRORS[-1]
            if events & m.RXDFR:
                data = chip.random.randbytes(len(frame.data)) if frame.crc_ok else frame.data
                self._store(chip.files, frame, data, arrival, symbols)
            self.fail(frame.end_s, events)
        else:
            self._accept(frame, arrival, symbols)

    def show_carrier_offset(self, t: float) -> None:
        """Fill DRX_CAR_INT and RX_TTCKO for the latest frame; few hosts ever read them."""
        if self._carrier is None:
            return
        chip = self._chip
        (frame, noise), self._carrier = self._carrier, None
        then_s = max(frame.marker_s, t - 10)  # crystals forget the distant past
        remote = frame.crystal.skew(then_s) if frame.crystal else 0.0
        faster = remote - chip.crystal.skew(then_s) + noise
        hz_per_unit = 3.71933 / (8 if frame.mode.rate == 0 else 1)
        carrier_hz = m.CHANNELS[frame.mode.channel].mhz * 1e6
        chip.put(m.DRX, 0x28, 3, round(-faster * carrier_hz / hz_per_unit) & 0x1FFFFF)
        interval = 0x01F00000 if frame.mode.prf_mhz == 16 else 0x01FC0000
        chip.put(m.RX_TTCKI, 0, 4, interval)
        chip.put(m.RX_TTCKO, 0, 3, round(faster * interval) & 0x7FFFF)

    def _accept(self, frame: Transmission, arrival: Arrival, symbols: int) -> None:
        chip = self._chip
        chip.state, self.due_s = m.IDLE, math.inf
        chip.status |= _HEADER_SEEN
        if not chip.runs_lde:
            events = m.RXDFR | m.RXFCG
        elif chip.lde_loaded:
            events = m.RXDFR | m.RXFCG | m.LDEDONE
        else:
            chip.missed["LDE code not loaded"] += 1
            chip.status |= m.RXDFR
            return
        self.received += 1
        chip.count(m.RXFCG)
        if chip.config & m.DIS_DRXB:
            self._store(chip.files, frame, frame.data, arrival, symbols)
            chip.status |= events
            return
        filling = bool(chip.status & m.ICRBP)
        if self._full[filling]:
            chip.status |= m.RXOVRR
            chip.count(m.RXOVRR)
            for files in self._sets:
                for file in (m.RX_FINFO, m.RX_TIME, m.RX_FQUAL):
                    files[file][:] = chip.random.randbytes(len(files[file]))
            return
        self._store(self._sets[filling], frame, frame.data, arrival, symbols)
        self._full[filling] = True
        if filling == bool(chip.status & m.HSRBP):
            chip.status |= events
        else:
            self._hidden_events = events
        chip.status ^= m.ICRBP
        if chip.config & m.RXAUTR:
            self.enable(frame.end_s)

    def _store(
        self,
        files: dict[int, bytearray],
        frame: Transmission,
        data: bytes,
        arrival: Arrival,
        symbols: int,
    ) -> None:
        chip, sent = self._chip, frame.mode
        table = level_table(m.CHANNELS[sent.channel].wide, sent.prf_mhz)
        row = int((min(arrival.level_dbm, 0.0) - WEAKEST_DBM) * LEVEL_STEPS_PER_DB + 0.5)
        bias_s, power = table[row]

        unsaturated = symbols + _SFD_OVERCOUNT[sent.decawave_sfd, sent.sfd_symbols]
        shown = unsaturated
        if power * symbols * symbols > 60000 << 17:
            shown = symbols = int(math.sqrt((60000 << 17) / power))
        info = len(data) | sent.rate << 13 | (1 if sent.prf_mhz == 16 else 2) << 16 | shown << 20
        files[m.RX_FINFO][:] = (info & 0xFFFFFFFF).to_bytes(4, "little")
        files[m.RX_BUFFER][: len(data)] = data
        chip.put(m.DRX, 0x2C, 2, unsaturated)
        amplitude = int(symbols * math.sqrt(power * 10 ** (-arrival.first_path_loss_db / 10) / 3))
        impulse_power = round(power * symbols * symbols / (1 << 17))
        _QUALITY.pack_into(files[m.RX_FQUAL], 0, 40, amplitude, amplitude, impulse_power)
        self._carrier = frame, chip.random.gauss(0, _CARRIER_NOISE)

        late_s = arrival.path_m / m.LIGHT_M_PER_S + chip.random.gauss(0, chip.timestamp_noise_s)
        if chip.level_bias:
            late_s += bias_s
        if self._upset:
            self._upset = False
            late_s += chip.random.choice((-1, 1)) * chip.random.uniform(1, 30) / m.LIGHT_M_PER_S
        ticks = round(chip.crystal.ticks(frame.marker_s + late_s) + chip.true_rx_delay_ticks)
        raw = (ticks + 2048 & ~511) % m.WRAP
        stamp = (ticks - chip.rx_antenna_delay_ticks) % m.WRAP if chip.runs_lde else 0
        low, raw_low = stamp & 0xFFFFFFFF, raw & 0xFFFFFFFF
        _TIMES.pack_into(
            files[m.RX_TIME], 0, low, stamp >> 32, 745 << 6, amplitude, raw_low, raw >> 32
        )
