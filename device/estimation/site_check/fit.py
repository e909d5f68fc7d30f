"""Finds the anchors whose links no antenna delays can explain.

A link is too long by the delays at its two ends, and by more if it is obstructed. The anchors fit
when, with some delays, no link is too short and none of them has two that are too long. Until they
do, the one that fits worst is set aside.
"""

from device.estimation.site_check.layout import (
    DELAYS,
    DISPUTE,
    FOUND,
    LINKED,
    LINKS,
    MAX_MEMBERS,
    MEAN_DELAY,
    MEMBERS,
    MISFITS,
    NO_LINK,
    STANDING,
    STEP,
    SUSPECTS,
    WORST,
)
from device.estimation.site_check.tuning import (
    DELAY_SPREAD_Q10,
    EVEN_PASSES,
    PASSES,
    PULL_Q10,
    STRICT_TOLERANCE_Q10,
    TOLERANCE_Q10,
    WALL_Q10,
    WITNESSES,
)
from device.fixed import limit, magnitude
from device.viper import inline, micropython, ptr32, rare


@micropython.viper
def fit(c: ptr32, c_array: object) -> int:
    """Take one pass, from STEP = FOUND = 0 on. Gives 1 when FOUND is final."""
    step = c[int(STEP)]
    c[int(STEP)] = step + 1
    strained = int(_relax(c, step))
    if step and strained < 2:  # the first pass only guesses the delays
        _conclude(c_array, strained)
        return 1
    if step == int(EVEN_PASSES) - 1:
        _rank(c_array)
    elif step == int(PASSES) - 1:
        c[int(FOUND)] |= 1 << c[int(WORST)]
        c[int(STEP)] = 0
    return 0


@inline
@micropython.viper
def _relax(c: ptr32, step: int) -> int:
    """Move each delay towards its links. Gives 0 if all fit, 1 but for lone long ones, or more."""
    kept = c[int(LINKED)] ^ c[int(FOUND)]
    tolerance = int(STRICT_TOLERANCE_Q10) if c[int(STANDING)] else int(TOLERANCE_Q10)
    most_pull = int(NO_LINK) if step < int(EVEN_PASSES) else int(PULL_Q10)
    strained = total = count = 0
    member = 0
    while kept >> member:
        links = pull = strain = misfit = 0
        delay = c[int(DELAYS) + member] if step else 0
        row = int(LINKS) + member * int(MAX_MEMBERS)
        other = 0
        while kept >> other and (kept >> member) & 1:
            residual = c[row + other]
            if (kept >> other) & 1 and residual != int(NO_LINK):
                residual = residual - delay - c[int(DELAYS) + other] if step else residual >> 1
                links += 1
                pull += residual if residual < most_pull else most_pull
                size = int(magnitude(residual))
                misfit += size
                if size > tolerance:
                    strain += 1 if residual > 0 else 2
            other += 1
        if links:
            delay += pull // links
            oddity = delay - c[int(MEAN_DELAY)]
            misfit += (int(magnitude(oddity)) * links) >> 2
            if step >= int(EVEN_PASSES):
                delay += int(limit(oddity, int(DELAY_SPREAD_Q10))) - oddity
            elif int(magnitude(oddity)) > int(DELAY_SPREAD_Q10):
                strain = 2
            c[int(DELAYS) + member] = delay
            total += delay
            count += 1
            strained |= strain
        c[int(MISFITS) + member] = misfit
        member += 1
    c[int(MEAN_DELAY)] = total // count if count else 0
    return strained


@rare
@micropython.viper
def _rank(c: ptr32) -> int:
    """Set WORST, and SUSPECTS if all members are still in."""
    kept = c[int(LINKED)] ^ c[int(FOUND)]
    most = -1
    member = 0
    while kept >> member:
        if (kept >> member) & 1 and c[int(MISFITS) + member] > most:
            most = c[int(MISFITS) + member]
            c[int(WORST)] = member
        member += 1
    if not c[int(FOUND)]:
        c[int(SUSPECTS)] = 0
        while member:
            member -= 1
            if c[int(MISFITS) + member] >= most - (most >> 2):
                c[int(SUSPECTS)] |= kept & (1 << member)
    return 0


@rare
@micropython.viper
def _conclude(c: ptr32, obstructed: int) -> int:
    """Settle FOUND, now that the other members fit."""
    found = c[int(FOUND)]
    kept = c[int(LINKED)] ^ found
    culprits = witnesses = links = total = 0
    least_delay = shortest = int(NO_LINK)
    member = 0
    while found and member < c[int(MEMBERS)]:
        culprits += (found >> member) & 1
        if (kept >> member) & 1:
            witnesses += 1
            delay = c[int(DELAYS) + member]
            if delay < least_delay:
                least_delay = delay
            other = 0
            while found >> other:
                link = c[int(LINKS) + member * int(MAX_MEMBERS) + other]
                if (found >> other) & 1 and link != int(NO_LINK):
                    links += 1
                    total += link - delay - c[int(MEAN_DELAY)]
                    if link < shortest:
                        shortest = link
                other += 1
        member += 1
    # Walls only lengthen links. They can account for much among several anchors, and some at one.
    only_long = witnesses >= int(WITNESSES) and shortest + int(TOLERANCE_Q10) > 2 * least_delay
    if not found or (only_long and (culprits > 1 or total < links * int(WALL_Q10))):
        found = 0
    elif witnesses < int(WITNESSES) + obstructed:
        found |= c[int(SUSPECTS)] | int(DISPUTE)
    elif witnesses <= 2 * culprits:
        found |= int(DISPUTE)  # in a symmetric room, the mirror image blames others as well
    c[int(FOUND)] = found
    return 0
