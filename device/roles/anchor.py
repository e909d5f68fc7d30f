"""The anchor role: keeps the network's time, and broadcasts it with its position."""

from device.checks import one_of, whole
from device.fixed import COUNT_MASK, TICKS_MASK, elapsed_us
from device.protocol import anchor_state as slots
from device.protocol import election, frames, schedule
from device.protocol.anchor_state import (
    ARM_US,
    END_US,
    FRAME_WAITS,
    HOST_US,
    IN_TURN,
    LATE_SENDS,
    LISTENING,
    LOST_SENDS,
    MODE,
    NOISE,
    RADIO_TIME,
    SENT_FRAMES,
    SHUFFLE_US,
    TURN_SLOT,
    TURN_TIME,
    USE_PAIR,
    count,
)
from device.protocol.broadcast import receive, take_turn
from device.protocol.pacing import SLOT_STEP_US, note_frame_cost, note_lag, review_slot
from device.protocol.schedule import advance, begin_turn, coarse_time, is_overdue, note_interference
from device.radio import CLOCK_HI, CLOCK_LO, CLOCK_WORDS, NOTHING, RECEIVED, RX_ERROR, SENT
from device.roles.node import POLLED_US, RADIO_DOWN, Node
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

    from device.radio import Radio

_FLAG_US = const(40)  # allowed from a frame's end to its interrupt, with the error of phase
_POWER_UP_US = const(5)  # of the transmitter
_TURNAROUND_US = const(750)  # the least that a slot leaves beside its frame, unless it is set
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
        "schedule.slot_us",
        timing.get("slot_us", frames.DEFAULT_SLOT_US),
        frames.MIN_SLOT_US,
        frames.MAX_SLOT_US,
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
        # Every stored configuration has the default in it, so that alone is nobody's choice.
        is_set = self._own[frames.SLOT_US] != frames.DEFAULT_SLOT_US
        keep_slot = one_of("keep_slot", config.get("keep_slot", is_set), (False, True))
        super().__init__(radio, time, config)
        settings = self._settings
        air_us = settings.air_time_us(frames.LENGTH)
        if not keep_slot:
            fitting_us = ((air_us + _TURNAROUND_US - 1) // SLOT_STEP_US + 1) * SLOT_STEP_US
            longest_us = frames.MAX_ROUND_US // self._own[frames.ROUND_SLOTS]
            fitting_us = min(fitting_us, longest_us, frames.MAX_SLOT_US)
            self._own[frames.SLOT_US] = max(self._own[frames.SLOT_US], fitting_us)
        if self._own[frames.SLOT_US] < air_us + _MIN_TURNAROUND_US:
            raise ValueError(
                "schedule.slot_us must be at least %d, since a frame takes %d us with these radio "
                "settings" % (air_us + _MIN_TURNAROUND_US, air_us)
            )
        self._radio_time = int32s(CLOCK_WORDS)
        state = self._state = int32s(slots.STATE_WORDS)
        state[slots.USE_PAIR] = use_pair
        state[slots.KEEP_SLOT] = keep_slot
        state[slots.AIR_US] = air_us + _FLAG_US + _POWER_UP_US
        state[slots.FIRST_SLOT_US] = state[slots.WANTED_SLOT_US] = self._own[frames.SLOT_US]
        state[slots.TX_DELAY_TICKS] = settings.tx_antenna_delay_ticks
        state[slots.TAIL_US] = air_us - settings.preamble_us + _FLAG_US
        state[slots.DUPLICATE_ID] = state[slots.FOREIGN_NETWORK] = -1
        for anchor in range(32):
            state[slots.peer_record(anchor) + slots.PEER_LEFT_BEAT] = -1
        heard, frame_out = int32s(frames.FIELD_COUNT), bytearray(frames.LENGTH)
        self._hot = (state, self._own, heard, radio.frame, radio.rx, time.ticks_us)
        self._each_turn = (state, self._own, frame_out, radio.answer_at, time.ticks_us)
        self._each_look = (state, self._health, radio.irq, radio.poll)
        self._poll_radio_by(self._look)
        election.listen(state, self._own)
        self._start_rounds()

    @micropython.viper
    def _look(self) -> int:
        """Poll the radio, unless the turn is at hand: then arming comes first."""
        buffer, health, irq, poll = self._each_look
        if not int(irq()):
            return int(NOTHING)
        state = ptr32(buffer)
        wait_us = int(elapsed_us(state[int(ARM_US)], ptr32(health)[int(POLLED_US)]))
        # The paper's method needs the newest stamp before it can send.
        if wait_us > _NO_FRAME_FITS_US or state[int(IN_TURN)] or state[int(USE_PAIR)]:
            return int(poll())
        state[int(FRAME_WAITS)] = 1
        return int(NOTHING)

    @micropython.viper
    def _step(self, event: int, now_us: int) -> int:
        buffer, own, heard, frame, rx, ticks_us = self._hot
        state = ptr32(buffer)
        if event == int(RADIO_DOWN):
            return _MAX_WAIT_US
        if event == int(RECEIVED):
            if not int(receive(buffer, own, heard, frame, rx)):
                note_interference(buffer, own, now_us)
            elif not state[int(IN_TURN)]:
                note_frame_cost(state, int(elapsed_us(int(ticks_us()), now_us)))
        elif event == int(RX_ERROR):
            note_interference(buffer, own, now_us)
        if state[int(IN_TURN)]:
            return int(self._await_end(event, now_us))
        wait_us = int(elapsed_us(state[int(ARM_US)], now_us))
        if wait_us > 0 and wait_us <= _NO_FRAME_FITS_US:
            if event == int(RECEIVED) or state[int(FRAME_WAITS)]:
                wait_us = 0
        if wait_us > 0 and wait_us < _MAX_WAIT_US:
            if wait_us > state[int(SHUFFLE_US)]:
                return wait_us - state[int(SHUFFLE_US)]
            state[int(SHUFFLE_US)] = 0
            self.radio.listen()
            return 0
        if wait_us > 0 or int(is_overdue(own, wait_us)):
            self._radio_restarted()
            return 0
        return int(self._take_turn(now_us))

    @micropython.viper
    def _take_turn(self, now_us: int) -> int:
        buffer, own, frame, answer_at, ticks_us = self._each_turn
        state = ptr32(buffer)
        mode = state[int(MODE)]
        length = take_turn(buffer, own, frame)
        if mode == int(LISTENING) and state[int(MODE)] != mode:
            self._excuse_silence()  # a reset now would end the timeline before anyone has joined
        armed = 0
        if length:
            turn = state[int(TURN_TIME)]
            if answer_at(frame, length, turn >> _LO_BITS, (turn & _LO_MASK) << _LO_BITS):
                self._sending = True
                armed = 1
            else:
                count(buffer, LATE_SENDS)
            note_lag(buffer, own, now_us, int(ticks_us()) & int(TICKS_MASK))
        state[int(FRAME_WAITS)] = 0
        state[int(SHUFFLE_US)] = 0
        begin_turn(state, ptr32(own), armed)
        return 0

    @micropython.viper
    def _await_end(self, event: int, now_us: int) -> int:
        """Frames that came before the turn are taken before the next one is planned."""
        state = ptr32(self._state)
        wait_us = int(elapsed_us(state[int(END_US)], now_us))
        if event == int(SENT):
            count(self._state, SENT_FRAMES)
        elif wait_us > 0 and wait_us < _MAX_WAIT_US:
            return wait_us
        elif self._sending:
            if event == int(RECEIVED):
                return 0  # the radio may have sent meanwhile
            count(self._state, LOST_SENDS)
            self.radio.listen()
        self._sending = False
        state[int(IN_TURN)] = 0
        if state[int(TURN_SLOT)]:
            self._end_round()
        advance(self._state, self._own)
        wait_us = int(elapsed_us(state[int(ARM_US)], now_us))
        # Slot 1 follows the pulse at once. No other chore of the node may come between the two.
        if event == int(SENT) and state[int(TURN_SLOT)] == 1 and wait_us <= _NO_FRAME_FITS_US:
            if not int(is_overdue(ptr32(self._own), wait_us)):
                return int(self._take_turn(now_us))
        return wait_us - state[int(SHUFFLE_US)]

    @micropython.viper
    def _end_round(self) -> int:
        own = ptr32(self._own)
        self._compare_clocks()
        review_slot(self._state, own)
        self._expect_slots(own[int(frames.SLOT_US)], own[int(frames.ROUND_SLOTS)])
        return 0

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
        state[slots.FRAME_WAITS] = state[slots.IN_TURN] = 0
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
