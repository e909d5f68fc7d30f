"""The sending half of the chip."""

import binascii
import math
from typing import TYPE_CHECKING

from host_tools.sim import manual as m
from host_tools.sim.air import Transmission
from host_tools.sim.tuning import Mode, gain_db

if TYPE_CHECKING:
    from host_tools.sim.chip import Chip

_POWER_UP_S = 5e-6
_ERRATUM_BAND_S = 0.4e-6  # TX-1: a command this much before the power-up time vanishes
_TXPUTE_SHOWN_S = 25e-6
_HALF_WRAP_S = m.WRAP / 2 / m.TICKS_PER_S
_REFLECTED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def with_crc(payload: bytes) -> bytes:
    crc = binascii.crc_hqx(payload.translate(_REFLECTED), 0)
    return payload + crc.to_bytes(2, "big").translate(_REFLECTED)


class Transmitter:
    def __init__(self, chip: "Chip") -> None:
        self._chip = chip
        self._frame: Transmission | None = None
        self._raw_ticks = 0
        self._then_listen = False
        self._warning = 0
        self._warning_until_s = 0.0
        self._boosted_s = -math.inf
        self.due_s = math.inf
        self.sent = 0

    def warning(self, t: float) -> int:
        """HPDWARN or TXPUTE, while it shows."""
        return self._warning if t < self._warning_until_s else 0

    def warn(self, bit: int, until_s: float) -> None:
        self._warning, self._warning_until_s = bit, until_s
        self._chip.count(bit)

    def delayed_start(self, t: float, early_s: float) -> tuple[int, float]:
        """The unwrapped counter value of DX_TIME, and the wait until `early_s` before it."""
        chip = self._chip
        start_ticks = math.ceil(chip.crystal.ticks(t) + early_s * m.TICKS_PER_S)
        wait_ticks = ((chip.get(m.DX_TIME, 0, 5) & ~511) - start_ticks) % m.WRAP
        wait_s = wait_ticks / m.TICKS_PER_S
        if wait_s > _HALF_WRAP_S:
            self.warn(m.HPDWARN, t + wait_s - _HALF_WRAP_S)
        return start_ticks + wait_ticks, wait_s

    def start(self, t: float, command: int) -> None:
        chip = self._chip
        mode = chip.mode
        control = chip.get(m.TX_FCTRL, 0, 4)
        length, offset = control & 0x3FF, control >> 22
        if not 2 <= length <= (1023 if mode.long_frames else 127) or offset + length > 1024:
            chip.complain(f"a frame of {length} bytes, CRC included, cannot be sent")
            return
        chip.state = m.TX_WAIT
        if command & m.TXDLYS:
            raw_ticks, wait_s = self.delayed_start(t, mode.before_marker_s)
            if wait_s < _POWER_UP_S:
                self.warn(m.TXPUTE, t + _TXPUTE_SHOWN_S)
                return
            clock_forced_on = chip.files[m.PMSC][0] & 0x30 == 0x20
            if wait_s < _POWER_UP_S + _ERRATUM_BAND_S and not clock_forced_on:
                return
        else:
            chip.status &= ~m.TX_EVENTS
            raw_ticks = int(chip.crystal.ticks(t + _POWER_UP_S + mode.before_marker_s)) + 512 & ~511

        stored = bytes(chip.files[m.TX_BUFFER][offset : offset + length])
        checked = with_crc(stored[:-2])
        data = stored if command & m.SFCST else checked
        marker_s = chip.crystal.when(raw_ticks + chip.true_tx_delay_ticks, t)
        frame = Transmission(chip.antenna, data, mode, marker_s, 0, chip.crystal, data == checked)
        self._frame, self._raw_ticks, self.due_s = frame, raw_ticks, frame.start_s
        self._then_listen = bool(command & m.WAIT4RESP)
        if fault := chip.fault():
            chip.missed[f"not sent: {fault}"] += 1
        else:
            frame.gain_db = self._gain_db(mode, frame)
            chip.air.announce(frame, t)

    def stop(self, t: float) -> None:
        if self._frame:
            self._frame.cut_s = t
            if self._boosted_s == self._frame.start_s > t:
                self._boosted_s = -math.inf
        self._frame, self.due_s, self._warning = None, math.inf, 0

    def step(self) -> None:
        """Begin or finish the frame, as is due."""
        chip, frame = self._chip, self._frame
        assert frame
        if chip.state == m.TX_WAIT:
            chip.state = m.TX
            chip.status = chip.status & ~m.TX_EVENTS | m.TXFRB
            self.due_s = frame.end_s
            return
        chip.put(m.TX_TIME, 0, 5, (self._raw_ticks + chip.get(m.TX_ANTD, 0, 2)) % m.WRAP)
        chip.put(m.TX_TIME, 5, 5, self._raw_ticks % m.WRAP)
        chip.status |= m.TX_EVENTS
        chip.count(m.TX_EVENTS)
        chip.state = m.IDLE
        self._frame, self.due_s = None, math.inf
        self.sent += 1
        if self._then_listen:
            pause_s = (chip.get(m.ACK_RESP_T, 0, 3) & 0xFFFFF) * m.TIMEOUT_UNIT_S
            chip.receiver.enable(frame.end_s + pause_s)

    def _gain_db(self, mode: Mode, frame: Transmission) -> float:
        """The frame's power above the unboosted limit."""
        chip = self._chip
        power = chip.files[m.TX_POWER]
        limits = m.CHANNELS[mode.channel].smart_power[mode.prf_mhz == 64].to_bytes(4, "little")
        air_s = frame.end_s - frame.start_s
        step = sum(air_s < under_s for under_s in (500e-6, 250e-6, 125e-6)) * (mode.rate == 2)
        if chip.config & m.DIS_STXP:
            used = max(power[1], power[2], key=gain_db)
            limit = limits[step if chip.amplifier_db else 0]  # the amplifier is the boost
        else:
            used, limit = power[step], limits[step]
        if chip.amplifier_db and chip.get(m.PMSC, 0x26, 2):
            chip.complain("an amplifier needs fine-grain TX sequencing off")
        used_db = gain_db(used) + chip.amplifier_db
        if used_db > gain_db(limit):
            chip.complain(f"TX_POWER byte {used:#04x} is above the limit of {limit:#04x}")
        boost_db = used_db - gain_db(limits[0])
        if boost_db > 0:
            if 0 < frame.start_s - self._boosted_s < 0.999e-3:
                chip.complain("two boosted frames within 1 ms")
            self._boosted_s = frame.start_s
        return -math.inf if used >> 5 == 7 else boost_db
