"""Brings the radio up one step at a time, so that the first step to fail names the fault."""

import json
import time

import machine

from device.dw1000 import RECEIVED, RX_ERROR, SENT, RadioError, RadioSettings
from device.dw1000.diagnostics import explain_identity, read_register, write_register
from device.dw1000.flags import TXFRS
from device.dw1000.registers import RX_TIME
from device.dw1000.transactions import query
from device.fixed import TICKS_MASK
from device.protocol import frames
from device.radio import CLOCK_HI, CLOCK_LO, CLOCK_WORDS, RX_LENGTH
from device.start.processor import run_at_full_speed
from device.start.wiring import build_radio, build_spi
from device.viper import const, int32s, micropython

_DEVICE_ID = 0xDECA0130
_SLOW_SPI_HZ = const(2_000_000)
_PATTERNS = (0xA55A0FF0, 0x5AA5F00F, 0xFFFFFFFF)  # the last is the register's reset value
_MESSAGE = b"owl self-test"
_LEAD_MS = const(20)
_TICKS_PER_MS = const(63_897_600)
_LEAD_HI = const(_LEAD_MS * _TICKS_PER_MS >> 20)
_SEND_MS = const(50)
_LISTEN_MS = const(250)
_TIMED_TRANSFERS = const(200)


class _Failure(Exception):
    pass


class _Doubt(Exception):
    pass


@micropython.viper
def _time_transfers(exchange: object, cs: object, request: object, reply: object) -> int:
    start_us = int(time.ticks_us())  # type: ignore[call-overload]
    left = _TIMED_TRANSFERS
    while left:
        cs(0)  # type: ignore[operator]
        exchange(request, reply)  # type: ignore[operator]
        cs(1)  # type: ignore[operator]
        left -= 1
    return (int(time.ticks_us()) - start_us) & int(TICKS_MASK)  # type: ignore[call-overload]


class _Ladder:
    def __init__(self, config: dict) -> None:
        self._pins = config["pins"]
        self._network = config["network"]
        self._settings = RadioSettings(**config["radio"])
        self._spi = build_spi(self._pins)
        self.radio = build_radio(config, self._spi)
        self.transfer_us: float | None = None

    def device_id(self) -> str:
        try:
            self.radio.begin(self._settings)
        except RadioError:
            pass  # the steps find out why
        self._spi.init(baudrate=_SLOW_SPI_HZ, polarity=0, phase=0)
        found = read_register(self.radio, "DEV_ID")
        if found in (0, 0xFFFFFFFF) and "miso" in self._pins:
            raise _Failure(self._explain_miso())
        if found >> 8 != _DEVICE_ID >> 8:
            raise _Failure(explain_identity(bytearray(found.to_bytes(4, "little"))))
        return "%08X" % found

    def _explain_miso(self) -> str:
        """A chip that is selected drives MISO, so a line that follows a weak pull leads nowhere."""
        Pin = machine.Pin
        cs = Pin(self._pins["cs"])
        cs(0)
        levels = []
        for pull in (Pin.PULL_DOWN, Pin.PULL_UP):
            miso = Pin(self._pins["miso"], Pin.IN, pull)
            time.sleep_ms(1)
            levels.append(miso())
        cs(1)
        if levels[0] != levels[1]:
            return "radio absent: nothing drives the bus; check its supply, ground, CS and data out"
        level, rail = ("high", "3.3 V") if levels[0] else ("low", "ground")
        return "MISO is stuck %s: look for a short to %s, or a loose SCK wire" % (level, rail)

    def register(self) -> str:
        for pattern in _PATTERNS:
            write_register(self.radio, "PANADR", pattern)
            found = read_register(self.radio, "PANADR")
            if found != pattern:
                raise _Failure(
                    "wrote %08X, read %08X: check MOSI and the supply" % (pattern, found)
                )
        return "written and read back"

    def fast_spi(self) -> str:
        advice = "shorten the wires, or lower the rate with --pins spi_hz=4000000"
        try:
            self.radio.begin(self._settings)
        except RadioError:
            raise _Failure("the radio works at 2 MHz but not faster: " + advice)
        bad = sum(not self.radio.healthy() for _ in range(200))
        if bad:
            raise _Failure("%d of 200 reads were wrong: %s" % (bad, advice))
        # That register's ten bytes are the mean length of a running node's transfers.
        cs = machine.Pin(self._pins["cs"])
        total_us = _time_transfers(self._spi.write_readinto, cs, *query(RX_TIME))
        self.transfer_us = transfer_us = total_us / _TIMED_TRANSFERS
        return "200 reads without an error; a transfer takes %.1f us" % transfer_us

    def irq_line(self) -> str:
        radio = self.radio
        if radio.irq():
            raise _Failure("IRQ is high with nothing to report: it floats, or is on another pin")
        radio.send(_MESSAGE, len(_MESSAGE))
        time.sleep_ms(_SEND_MS)
        if not read_register(radio, "SYS_STATUS") & TXFRS:
            raise _Failure("the chip did not send: its supply may sag; it needs 160 mA at 3.3 V")
        if not radio.irq():
            raise _Failure(
                "IRQ is not connected: the chip raised it, but pin %s stayed low"
                % self._pins["irq"]
            )
        radio.idle()
        return "rises after a send"

    def delayed_send(self) -> str:
        radio = self.radio
        stamp = int32s(CLOCK_WORDS)
        radio.read_time(stamp)
        hi = (stamp[CLOCK_HI] + _LEAD_HI) & 0xFFFFF
        if not radio.send_at(_MESSAGE, len(_MESSAGE), hi, 0):
            raise _Failure("too late for a send 20 ms ahead: the board or its SPI is very slow")
        time.sleep_ms(_SEND_MS)
        if radio.poll() != SENT:
            raise _Failure("the frame never left: the supply may sag, or the crystal is faulty")
        radio.read_send_time(stamp)
        if (stamp[CLOCK_HI], stamp[CLOCK_LO]) != (hi, self._settings.tx_antenna_delay_ticks):
            raise _Failure("the frame left at another time than asked: SPI is unreliable")
        return "left at the tick asked for"

    def frames_heard(self) -> str:
        radio = self.radio
        fields = int32s(frames.FIELD_COUNT)
        heard = errors = 0
        anchors = set()
        networks = set()
        radio.listen()
        start_ms = time.ticks_ms()
        while time.ticks_diff(time.ticks_ms(), start_ms) < _LISTEN_MS:
            event = radio.poll()
            errors += event == RX_ERROR
            heard += event == RECEIVED
            if event == RECEIVED and frames.decode(radio.frame, radio.rx[RX_LENGTH], fields):
                networks.add(fields[frames.NETWORK])
                if fields[frames.NETWORK] == self._network:
                    anchors.add(fields[frames.ANCHOR])
        radio.idle()
        counts = "%d frames and %d errors in %d ms" % (heard, errors, _LISTEN_MS)
        if anchors:
            return "%s, from anchors %s" % (counts, " ".join(map(str, sorted(anchors))))
        if networks:
            raise _Doubt("%s, of network %d and not %d" % (counts, min(networks), self._network))
        if heard:
            return counts + ", none of them Owl's"
        if errors:
            raise _Doubt(counts + ": the anchors are too far, or have other radio settings")
        raise _Doubt(counts + ": no anchor is on, in range, and on this channel")


def run(config: dict) -> None:
    """Print [step, verdict, words] for each step up to the first that fails, all as JSON.

    The last line is {"spi": the microseconds of one transfer}, if they have been measured.
    """
    run_at_full_speed()
    ladder = _Ladder(config)
    for name, step in (
        ("device id", ladder.device_id),
        ("register", ladder.register),
        ("fast SPI", ladder.fast_spi),
        ("IRQ line", ladder.irq_line),
        ("delayed send", ladder.delayed_send),
        ("frames heard", ladder.frames_heard),
    ):
        try:
            print(json.dumps((name, "ok", step())))
        except (_Failure, _Doubt) as error:
            print(json.dumps((name, "warn" if isinstance(error, _Doubt) else "FAIL", str(error))))
            break
    if ladder.transfer_us:
        print(json.dumps({"spi": ladder.transfer_us}))
