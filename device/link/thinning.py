"""What a trace's writer and the link share in choosing the inputs that a slow port carries."""

from device.viper import const, inline, micropython

# An input's shape is its kind of record, this flag, and its count of words.
KIND_MASK = const(0x7F)
FAST_SENSOR = const(0x80)
WORDS_SHIFT = const(8)

_RUN_FRAMES = const(10)


@inline
@micropython.viper
def run_length(now_us: int) -> int:
    """How many frames follow the first of a run.

    Frames are thinned in runs of a round or more. Every anchor is then in each run, and arrivals
    stay close enough in time to be compared. The length varies so as not to lock to the round.
    """
    return _RUN_FRAMES + (now_us >> 4) % 5
