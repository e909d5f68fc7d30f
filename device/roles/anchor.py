"""The anchor role: keeps the network's time, and broadcasts it with its position."""

from device.checks import one_of, whole
from device.fixed import COUNT_MASK, TICKS_MASK, elapsed_us
from device.protocol import anchor_state as slots
from device.protocol import election, frames, schedule
from device.protocol.anchor_state import (
    ARM_US,
    FRAME_WAITS,
    GIVE_UP_US,
    HOST_US,
    LATE_SENDS,
    LOST_SENDS,
    NOISE,
    RADIO_TIME,
    SENT_FRAMES,
    TURN_TIME,
    USE_PAIR,
    count,
)
from device.protocol.broadcast import receive, take_turn
from device.protocol.schedule import advance, coarse_time, is_overdue, note_interference
from device.radio import CLOCK_HI, CLOCK_LO, CLOCK_WORDS, NOTHING, RECEIVED, RX_ERROR, SENT
from device.roles.node import RADIO_DOWN, Node
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from device.radio import Radio

_FLAG_US = const(40)  # allowed from a frame's end to its interrupt, with the error of phase
_MIN_TURNAROUND_US = const(200)  # no host reads a frame and arms a send in less
_NO_FRAME_FITS_US = const(150)
_AWAY_ROUNDS = const(2)  # ages what was heard before a break, so that a reboot is not a twin
_MAX_WAIT_US = const(1 << 23)  # longer can only be a wrap of the host's time during a pause
_STEADY_CLOCK_BITS = const(9)  # the lowest bits of the radio's clock always read 0
# A coarse time is a radio time without its lowest ten bits: all of `hi`, and half of `lo`.
_LO_BITS = const(10)
_LO_MASK = const((1 << _LO_BITS) - 1)


def _own_fields(config: dict) -> "Any":
    own = int32s(frames.FIELD_COUNT)
    timing = config.get("schedule", {})
    own[frames.ANCHOR] = whole("id", config.get("id"), 0, 31)
    own[frames.NETWORK] = whole("network", config.get("network", 1), 0, 0xFFFF)
    own[frames.SLOT_US] = whole(
        "schedule.slot_us", timing.get("slot_us", 1000), frames.MIN_SLOT_US, frames.MAX_SLOT_US
    )
    round_slots = whole(
        "schedule.round_slots", timing.get("round_slots", 10), 3, frames.MAX_ROUND_SLOTS
    )
    own[frames.ROUND_SLOTS] = own[frames.WANTED_SLOTS] = max(round_slots, own[frames.ANCHOR] + 3)
    own[frames.TOKEN] = -1  # drawn at the first send, when the radio has given some noise
    position_mm = config.get("position_mm")
    if position_mm is not None:
        own[frames.HAS_POSITION] = 1
        for axis in range(3):
            own[frames.POSITION_MM + axis] = whole(
                "position_mm", position_mm[axis], -frames.MAX_POSITION_MM, frames.MAX_POSITION_MM
            )
    return own


class Anchor(Node):
    """Anchors need no order of starting: they elect a reference, and replace it if it fails."""

    def __init__(self, radio: "Radio", time: "Any", config: dict) -> None:
        self._own = _own_fields(config)
        method = config.get("schedule", {}).get("sync", "kalman")
        use_pair = one_of("schedule.sync", method, ("kalman", "pulse-pair"))
        super().__init__(radio, time, config)
        settings = self._settings
        air_us = settings.air_time_us(frames.LENGTH)
        if self._own[frames.SLOT_US] < air_us + _MIN_TURNAROUND_US:
            raise ValueError(
                "schedule.slot_us must be at least %d, since a frame takes %d us with these radio "
                "settings" % (air_us + _MIN_TURNAROUND_US, air_us)
            )
        self._radio_time = int32s(CLOCK_WORDS)
        state = self._state = int32s(slots.STATE_WORDS)
        state[slots.USE_PAIR] = use_pair
        state[slots.WANTED_SLOT_US] = self._own[frames.SLOT_US]
        state[slots.TX_DELAY_TICKS] = settings.tx_antenna_delay_ticks
        state[slots.TAIL_US] = air_us - settings.preamble_us + _FLAG_US
        state[slots.DUPLICATE_ID] = state[slots.FOREIGN_NETWORK] = -1
        for anchor in range(32):
            state[slots.peer_record(anchor) + slots.PEER_LEFT_BEAT] = -1
        heard, frame_out = int32s(frames.FIELD_COUNT), bytearray(frames.LENGTH)
        self._hot = (state, self._own, heard, radio.frame, radio.rx, frame_out, radio.send_at)
        election.listen(state, self._own)
        self._start_rounds()

    @micropython.viper
    def _step(self, event: int, now_us: int) -> int:
        buffer, own, heard, frame_in, rx, frame_out, send_at = self._hot
        state = ptr32(buffer)
        if event == int(RADIO_DOWN):
            return _MAX_WAIT_US
        if self._sending:
            return int(self._await_send(event, now_us))
        wait_us = int(elapsed_us(state[int(ARM_US)], now_us))
        if event == int(RECEIVED):
            # With the turn at hand, arming comes first. The paper's method cannot wait so.
            if wait_us <= _NO_FRAME_FITS_US and not state[int(USE_PAIR)]:
                state[int(FRAME_WAITS)] = 1
            else:
                if not int(receive(buffer, own, heard, frame_in, rx)):
                    note_interference(buffer, own, now_us)
                wait_us = int(elapsed_us(state[int(ARM_US)], now_us))
            if wait_us <= _NO_FRAME_FITS_US and wait_us > 0:
                wait_us = 0
        elif event == int(RX_ERROR):
            note_interference(buffer, own, now_us)
        if wait_us > 0 and wait_us < _MAX_WAIT_US:
            return wait_us
        if wait_us > 0 or int(is_overdue(own, wait_us)):
            self._radio_restarted()
            return 0
        length = take_turn(buffer, own, frame_out)
        if length:
            turn = state[int(TURN_TIME)]
            if send_at(frame_out, length, turn >> _LO_BITS, (turn & _LO_MASK) << _LO_BITS):
                self._sending = True
                return 0
            count(buffer, LATE_SENDS)
        return int(self._end_turn(now_us))

    @micropython.viper
    def _take_waiting_frame(self) -> int:
        buffer, own, heard, frame_in, rx, _, _ = self._hot
        state = ptr32(buffer)
        if state[int(FRAME_WAITS)]:
            state[int(FRAME_WAITS)] = 0
            if not int(receive(buffer, own, heard, frame_in, rx)):
                note_interference(buffer, own, state[int(ARM_US)])
        return 0

    @micropython.viper
    def _await_send(self, event: int, now_us: int) -> int:
        wait_us = int(elapsed_us(ptr32(self._state)[int(GIVE_UP_US)], now_us))
        if event == int(SENT):
            count(self._state, SENT_FRAMES)
        elif event == int(NOTHING) and wait_us > 0:
            self._take_waiting_frame()
            return wait_us
        else:
            count(self._state, LOST_SENDS)
            self.radio.listen()
        self._sending = False
        return int(self._end_turn(now_us))

    @micropython.viper
    def _end_turn(self, now_us: int) -> int:
        self._take_waiting_frame()
        self._compare_clocks()
        advance(self._state, self._own)
        return int(elapsed_us(ptr32(self._state)[int(ARM_US)], now_us))

    @micropython.viper
    def _compare_clocks(self) -> int:
        """The host's is read second, so that any delay makes arming late and not deaf."""
        state = ptr32(self._state)
        self.radio.read_time(self._radio_time)
        state[int(HOST_US)] = int(self._ticks_us()) & int(TICKS_MASK)
        time = ptr32(self._radio_time)
        state[int(RADIO_TIME)] = int(coarse_time(time[int(CLOCK_HI)], time[int(CLOCK_LO)]))
        state[int(NOISE)] ^= time[int(CLOCK_LO)] >> _STEADY_CLOCK_BITS
        return 0

    def _radio_restarted(self) -> None:
        """Also after a long stall: either way, the network may have moved on."""
        state = self._state
        state[slots.FRAME_WAITS] = 0
        state[slots.ROUND] = state[slots.ROUND] % (COUNT_MASK - _AWAY_ROUNDS) + _AWAY_ROUNDS
        if state[slots.MODE] != slots.LISTENING:
            count(state, slots.REJOINS)
            election.listen(state, self._own)
        self._start_rounds()

    def _start_rounds(self) -> None:
        if not self._radio_is_down():
            self._compare_clocks()
            schedule.start(self._state, self._own)

    def status(self) -> dict:
        """Sync, the anchors heard, and fault counters, as of the last poll. This allocates."""
        from device.protocol.anchor_status import describe

        status = super().status()
        describe(self._state, self._own, status)
        return status
