"""What anchors and tags share: the loop, its statistics, and keeping the radio alive."""

import gc

from device.fixed import COUNT_MASK, TICKS_MASK
from device.radio import RECEIVED, RX_ERROR
from device.viper import TYPE_CHECKING, const, int32s, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any, Callable

    from device.radio import Radio

# Slots of the health buffer. The counters come first, in the order of their names.
_COUNTERS = const(("frames", "rx_errors", "stalls", "brownouts", "receiver_resets", "radio_resets",
             "failed_resets"))  # fmt: skip
FRAMES = const(0)  # [1] count; never
_RX_ERRORS = const(FRAMES + 1)  # [1] count; never
_STALLS = const(_RX_ERRORS + 1)  # [1] count; never
_BROWNOUTS = const(_STALLS + 1)  # [1] count; never
_RECEIVER_RESETS = const(_BROWNOUTS + 1)  # [1] count; never
_RADIO_RESETS = const(_RECEIVER_RESETS + 1)  # [1] count; never
_FAILED_RESETS = const(_RADIO_RESETS + 1)  # [1] count; never
POLLED_US = const(_FAILED_RESETS + 1)  # [1] us, ticks; each poll
_HEARD_US = const(POLLED_US + 1)  # [1] us, ticks; a good frame, or a remedy for silence
_CHECKED_US = const(_HEARD_US + 1)  # [1] us, ticks; each check-up
# The running mean of the polls that served the radio, and the longest poll.
_MEAN_US_Q8 = const(_CHECKED_US + 1)  # [1] us Q8, 0..2^20; never
_WORST_US = const(_MEAN_US_Q8 + 1)  # [1] us, ticks; never
_SLOT_US = const(_WORST_US + 1)  # [1] us, 500..10000; never
# Remedies for silence, and how many of them lead to the next full reset.
_SILENCES = const(_SLOT_US + 1)  # [1] 0..127; a good frame, or a full reset
_PATIENCE = const(_SILENCES + 1)  # [1] 4..128; a good frame
# Whether the chip cannot be started.
_DOWN = const(_PATIENCE + 1)  # [1] flag; a start that works
# The time from the last poll to the role's next duty.
FREE_US = const(_DOWN + 1)  # [1] us, any; each poll
_WORDS = const(FREE_US + 1)  # [end]

RADIO_DOWN = const(-1)  # the event that a role gets while the chip cannot be started

_CHECK_US = const(20_000)
_MIN_SILENCE_US = const(40_000)
_LONGEST_AVERAGED_US = const(1 << 20)  # a longer poll was interrupted
_FIRST_PATIENCE = const(4)
_LAST_PATIENCE = const(128)


class Node:
    """A polled state machine around one radio. A role fills in `_step` and `_radio_restarted`."""

    def __init__(self, radio: "Radio", time: "Any", config: dict, settings: "Any" = None) -> None:
        """`settings` are the radio's, if the role has made them from `config` already."""
        schedule = config.get("schedule", {})
        slot_us = schedule.get("slot_us", 1000)
        self.radio = radio
        self.watchdog: "Any" = None
        self.link: "Any" = None  # what answers a host on the serial port
        self._settings = settings or radio.Settings(**config.get("radio", {}))
        self._ticks_us = time.ticks_us
        self._sending = False  # a role sets it while a send is armed, which a remedy would abort
        self._health = int32s(_WORDS)
        self._expect_slots(slot_us, schedule.get("round_slots", 10))
        self._health[_PATIENCE] = _FIRST_PATIENCE
        # Unpacking a tuple is several times cheaper than looking up its parts.
        self._each_poll = (self._health, time.ticks_us, radio.poll, self._step)
        self.radio_error: str | None = None  # why the chip cannot be started, while that lasts
        self._begin()
        self._resume()

    def _poll_radio_by(self, poll: "Callable[[], int]") -> None:
        """For a role that decides when the radio is served."""
        self._each_poll = self._each_poll[:2] + (poll,) + self._each_poll[3:]

    def _expect_slots(self, slot_us: int, round_slots: int) -> None:
        """The network's schedule need not be the configured one."""
        self._health[_SLOT_US] = slot_us
        self._silence_us = max(_MIN_SILENCE_US, 3 * slot_us * round_slots)

    def _step(self, event: int, now_us: int) -> int:
        """Act on the event, if any. Give the microseconds from `now_us` to the next duty."""
        raise NotImplementedError

    def _radio_restarted(self) -> None:
        """The chip has been reset, and its clock with it."""
        raise NotImplementedError

    @micropython.viper
    def poll(self) -> int:
        """Do what is due. Gives the microseconds until the next call is needed if IRQ stays low."""
        buffer, ticks_us, poll_radio, step = self._each_poll
        health = ptr32(buffer)
        now_us = int(ticks_us()) & int(TICKS_MASK)
        slot_us = health[_SLOT_US]
        if (now_us - health[POLLED_US]) & int(TICKS_MASK) > slot_us + slot_us:
            health[_STALLS] = (health[_STALLS] + 1) & int(COUNT_MASK)
        health[POLLED_US] = now_us
        event = RADIO_DOWN if health[_DOWN] else int(poll_radio())
        wait_us = int(step(event, now_us))
        if event == int(RECEIVED):
            health[FRAMES] = (health[FRAMES] + 1) & int(COUNT_MASK)
            health[_HEARD_US] = now_us
            health[_SILENCES] = 0
            health[_PATIENCE] = _FIRST_PATIENCE
        elif event == int(RX_ERROR):
            health[_RX_ERRORS] = (health[_RX_ERRORS] + 1) & int(COUNT_MASK)
        if (now_us - health[_CHECKED_US]) & int(TICKS_MASK) >= _CHECK_US and not self._sending:
            health[_CHECKED_US] = now_us
            if self._check_up(now_us):
                return 0
        busy_us = (int(ticks_us()) - now_us) & int(TICKS_MASK)
        if busy_us > health[_WORST_US]:
            health[_WORST_US] = busy_us
        if event > 0 and busy_us < _LONGEST_AVERAGED_US:
            health[_MEAN_US_Q8] += ((busy_us << 8) - health[_MEAN_US_Q8]) >> 6
        health[FREE_US] = wait_us - busy_us
        # Asking to be called every slot is what makes a stall visible.
        if wait_us > slot_us:
            wait_us = slot_us
        if wait_us < busy_us:
            return 0
        return wait_us - busy_us

    def _check_up(self, now_us: int) -> bool:
        """Feed the watchdog, and treat a silent radio. True if the chip had to be reset."""
        if self.watchdog is not None:
            self.watchdog.feed()
        health = self._health
        quiet_us = (now_us - health[_HEARD_US]) & TICKS_MASK
        if self._radio_is_down():
            return self._restart_radio()
        if quiet_us < _CHECK_US // 2:
            return False
        if not self.radio.healthy():
            self._count(_BROWNOUTS)
            return self._restart_radio()
        if quiet_us < self._silence_us:
            return False
        # Deafness looks like an empty room. A receiver reset costs nothing, so it is repeated. A
        # full reset is blind for 9 ms and loses the clock, so those come ever further apart.
        health[_SILENCES] += 1
        if health[_SILENCES] < health[_PATIENCE]:
            self._count(_RECEIVER_RESETS)
            health[_HEARD_US] = now_us
            self.radio.listen()
            return False
        health[_SILENCES] = 0
        health[_PATIENCE] = min(2 * health[_PATIENCE], _LAST_PATIENCE)
        self._count(_RADIO_RESETS)
        return self._restart_radio()

    def _excuse_silence(self) -> None:
        """Start the wait for the next full reset afresh."""
        self._health[_SILENCES] = 0

    def _radio_is_down(self) -> bool:
        return self._health[_DOWN] == 1

    def _count(self, counter: int) -> None:
        self._health[counter] = self._health[counter] % COUNT_MASK + 1

    def _begin(self) -> None:
        self._health[_DOWN] = 1
        try:
            self.radio.begin(self._settings)
            self._health[_DOWN] = 0
            self.radio_error = None
        except self.radio.Error as error:
            self._count(_FAILED_RESETS)
            self.radio_error = str(error)

    def _restart_radio(self) -> bool:
        self._begin()
        self._resume()
        self._radio_restarted()
        return True

    def _resume(self) -> None:
        if not self._radio_is_down():
            self.radio.listen()
        self._sending = False
        health = self._health
        health[POLLED_US] = health[_HEARD_US] = health[_CHECKED_US] = self._ticks_us() & TICKS_MASK

    def run(self, until: "Callable[[], object] | None" = None) -> None:
        """Poll until Ctrl-C, or until `until()` is true after a poll. Another `run()` goes on."""
        link = None if until else self.link  # `until` may want the serial port for itself
        poll = link.poll if link else self.poll
        try:
            if link:
                link.resume()
            self._resume()
            poll()
            while until is None or not until():
                poll()
        except KeyboardInterrupt:
            pass
        if link:
            link.stop()
        # A hardware watchdog cannot be stopped, so it may offer to feed itself meanwhile.
        if hasattr(self.watchdog, "rest"):
            self.watchdog.rest()

    def status(self) -> dict:
        """The node's health as of its last poll. This allocates."""
        health = self._health
        return {
            "radio": "down" if self._radio_is_down() else "up",
            "counters": {name: health[index] for index, name in enumerate(_COUNTERS)},
            "loop_us": {"mean": health[_MEAN_US_Q8] >> 8, "worst": health[_WORST_US]},
            "free_heap": gc.mem_free() if hasattr(gc, "mem_free") else None,
        }
