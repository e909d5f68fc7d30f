"""One check of the site after another: listen to the echoes, fit them, act, and rest.

Between two anchors in sync, an echo's apparent flight is their distance. The shortest of each pair
counts, whichever way it went, so a late stamp is passed over, and an error in one anchor's sync
looks like an antenna delay. Each check starts from nothing, so no old distance outlives a repair.
"""

from device.estimation.layout import (
    DISPUTED,
    LAST_US,
    LEFT_OUT,
    LOST,
    PHASE,
    PLACE,
    RECORD_WORDS,
    RECORDS,
    RECORDS_END,
    STATE,
    TIME_US,
    TRUSTED,
    UNCHECKED,
)
from device.estimation.site_check.fit import fit
from device.estimation.site_check.layout import (
    CHECKED_END,
    DISPUTE,
    FIRST,
    FITTING,
    FOUND,
    IDLE,
    KNOWN_END,
    LINKED,
    LINKS,
    LISTENING,
    MAX_MEMBERS,
    MEASURING,
    MEMBER_OF,
    MEMBERS,
    NO_LINK,
    OWED,
    RECORD_OF,
    REST,
    STAGE,
    STANDING,
    STEP,
    UNCONFIRMED,
)
from device.estimation.site_check.tuning import (
    LINKS_PER_REST_LOG2,
    MOST_REST,
    MOST_ROUNDS,
    REST_PER_FRAME,
    STEP_US,
)
from device.fixed import TICKS_MASK, length, magnitude, mul15
from device.protocol.frames import (
    ANCHOR,
    ECHO_ANCHOR,
    ECHO_TICKS,
    LAST_ANCHOR,
    ROUND_SLOTS,
    SLOT_US,
)
from device.protocol.tuning import MAX_PATH_TICKS, TICK_M_Q16, TICK_M_Q16_REST_Q15
from device.viper import inline, micropython, ptr32, rare


@inline
@micropython.viper
def check_site(c_array: object, w_array: object, fields: object) -> int:
    """Take a frame that the filter has just had. A new anchor cuts the rest short."""
    c = ptr32(c_array)
    if c[int(REST)] and c[int(KNOWN_END)] == ptr32(w_array)[int(RECORDS_END)]:
        c[int(REST)] -= 1
    else:
        _work(c, w_array, fields, c_array, w_array)
    return 0


@micropython.viper
def _work(c: ptr32, w: ptr32, fields: ptr32, c_array: object, w_array: object) -> int:
    if c[int(STAGE)] == int(IDLE) or c[int(KNOWN_END)] != w[int(RECORDS_END)]:
        _begin(c_array, w_array)
    if c[int(STAGE)] == int(LISTENING):
        _listen(c, w, fields)
        c[int(OWED)] += int(REST_PER_FRAME)
        c[int(STEP)] -= 1
        if c[int(STEP)] == 0:
            c[int(STAGE)] = int(MEASURING)
        return 0
    room_us = fields[int(SLOT_US)]
    while room_us > 0 and c[int(STAGE)] != int(IDLE):
        room_us -= int(STEP_US)
        if c[int(STAGE)] == int(MEASURING):
            c[int(OWED)] += c[int(STEP)]
            _measure(c_array, w_array)
        else:
            c[int(OWED)] += (c[int(MEMBERS)] * c[int(MEMBERS)]) >> int(LINKS_PER_REST_LOG2)
            if int(fit(c, c_array)):
                _act(c_array, w_array)
    return 0


@rare
@micropython.viper
def _begin(c: ptr32, w: ptr32) -> int:
    records = (w[int(RECORDS_END)] - int(RECORDS)) // int(RECORD_WORDS)
    members = records if records < int(MAX_MEMBERS) else int(MAX_MEMBERS)
    record = int(RECORDS) + c[int(FIRST)] % records * int(RECORD_WORDS)
    member = 0
    while member < members:
        c[int(RECORD_OF) + member] = record
        c[int(MEMBER_OF) + w[record]] = member
        other = 0
        while other <= member:
            c[int(LINKS) + member * int(MAX_MEMBERS) + other] = int(NO_LINK)
            other += 1
        member += 1
        record += int(RECORD_WORDS)
        if record == w[int(RECORDS_END)]:
            record = int(RECORDS)
    # An anchor echoes two others in each round, and the reference sends twice.
    rounds = records >> 1 if records >> 1 < int(MOST_ROUNDS) else int(MOST_ROUNDS)
    c[int(STEP)] = (records + 1) * rounds + 1
    c[int(MEMBERS)] = members
    c[int(KNOWN_END)] = w[int(RECORDS_END)]
    c[int(STAGE)] = int(LISTENING)
    c[int(REST)] = 0
    c[int(OWED)] = 0
    c[int(LINKED)] = 0
    c[int(FOUND)] = 0
    return 0


@inline
@micropython.viper
def _listen(c: ptr32, w: ptr32, fields: ptr32) -> int:
    own = c[int(MEMBER_OF) + fields[int(ANCHOR)]]
    echo = 2 if w[c[int(RECORD_OF) + own]] == fields[int(ANCHOR)] else 0
    while echo:
        echo -= 1
        anchor = fields[int(ECHO_ANCHOR) + echo]
        ticks = fields[int(ECHO_TICKS) + echo]
        other = c[int(MEMBER_OF) + (anchor & int(LAST_ANCHOR))]
        record = c[int(RECORD_OF) + other]
        # The echoed frame was in sync, and on this time, if the tag could use it too.
        if (
            w[record] == anchor
            and other != own
            and (w[int(TIME_US)] - w[record + int(LAST_US)]) & int(TICKS_MASK)
            < fields[int(ROUND_SLOTS)] * fields[int(SLOT_US)]
            and int(magnitude(ticks)) < int(MAX_PATH_TICKS)
        ):
            at = own * int(MAX_MEMBERS) + other if own > other else other * int(MAX_MEMBERS) + own
            if ticks < c[int(LINKS) + at]:
                c[int(LINKS) + at] = ticks
            c[int(LINKED)] |= (1 << own) | (1 << other)
    if c[int(CHECKED_END)] != c[int(KNOWN_END)] and c[int(LINKED)] and not w[int(TRUSTED)]:
        w[int(UNCHECKED)] = 1
    return 0


@rare
@micropython.viper
def _measure(c: ptr32, w: ptr32) -> int:
    """Hold the next member's flights from those before it against their positions."""
    member = c[int(STEP)]
    own = c[int(RECORD_OF) + member] + int(PLACE)
    other = 0
    while other < member:
        at = int(LINKS) + member * int(MAX_MEMBERS) + other
        if c[at] != int(NO_LINK):
            far = c[int(RECORD_OF) + other] + int(PLACE)
            apart = int(length(w[own] - w[far], w[own + 1] - w[far + 1], w[own + 2] - w[far + 2]))
            flown = c[at] * int(TICK_M_Q16) + int(mul15(c[at], int(TICK_M_Q16_REST_Q15)))
            c[at] = (flown - apart) >> 6
        c[int(LINKS) + other * int(MAX_MEMBERS) + member] = c[at]
        other += 1
    c[int(STEP)] = member + 1
    if member + 1 >= c[int(MEMBERS)] or not c[int(LINKED)]:
        c[int(STEP)] = 0
        c[int(STAGE)] = int(FITTING)
    return 0


@rare
@micropython.viper
def _act(c: ptr32, w: ptr32) -> int:
    """Two checks in a row change a finding. One will do while a first fix waits for it."""
    c[int(STAGE)] = int(IDLE)  # first, since Ctrl-C can cut bytecode short
    standing = int(DISPUTE) if w[int(DISPUTED)] else 0
    member = 0
    while member < c[int(MEMBERS)]:
        standing |= w[c[int(RECORD_OF) + member] + int(LEFT_OUT)] << member
        member += 1
    # Without a link there is no news of a member.
    silent = (c[int(LINKED)] ^ (int(DISPUTE) - 1)) if c[int(LINKED)] else -1
    found = c[int(FOUND)] | (standing & silent)
    news = found ^ standing
    settled = standing ^ (news if w[int(UNCHECKED)] else news & c[int(UNCONFIRMED)])
    while member:
        member -= 1
        if ((settled ^ standing) >> member) & 1:
            record = c[int(RECORD_OF) + member]
            w[record + int(LEFT_OUT)] = (settled >> member) & 1
            w[record + int(STATE)] = 0
    if settled != standing:
        w[int(PHASE)] = int(LOST)
    w[int(DISPUTED)] = settled >> int(MAX_MEMBERS)
    w[int(UNCHECKED)] = 0
    c[int(CHECKED_END)] = c[int(KNOWN_END)]
    c[int(STANDING)] = settled
    if found != settled and not c[int(UNCONFIRMED)]:
        c[int(UNCONFIRMED)] = found ^ settled  # the next check follows at once
    else:
        c[int(UNCONFIRMED)] = 0
        c[int(REST)] = c[int(OWED)] if c[int(OWED)] < int(MOST_REST) else int(MOST_REST)
        if (
            w[int(RECORDS_END)] > int(RECORDS) + int(MAX_MEMBERS) * int(RECORD_WORDS)
            and not w[int(DISPUTED)]
        ):
            c[int(FIRST)] = (c[int(FIRST)] + (int(MAX_MEMBERS) >> 1) + 1) & int(LAST_ANCHOR)
    return 0
