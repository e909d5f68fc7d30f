"""What to tell a user about the slot, from the "schedule" in an anchor's status."""

from typing import Any


def slot_advice(schedule: dict[str, Any]) -> str | None:
    """None while the network keeps its first slot and no anchor needs a longer one."""
    if schedule.get("too_short"):
        return (
            f"The slot of {schedule['slot_us']:d} us is too short for a board that needs "
            f"{schedule['needed_slot_us']:d} us. Remove slot_us from [schedule] and deploy "
            "every anchor again, and the network will choose its slot."
        )
    if schedule.get("lengthened"):
        rate_hz = 1e6 / (schedule["slot_us"] * schedule["round_slots"])
        return (
            f"The network has lengthened its slot to {schedule['slot_us']:d} us for a slow "
            f"board, so each anchor sends {rate_hz:.0f} times a second."
        )
    return None
