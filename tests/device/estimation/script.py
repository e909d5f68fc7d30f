"""Long runs of inputs, which MicroPython's machine code gets through far quicker than CPython."""

from array import array

import numpy as np

from device.estimation.fix import FIX_WORDS
from device.fixed import TICKS_MASK
from host_tools.replay import runner
from host_tools.replay.engines import ENGINES
from tests.device.broadcasts import anchors_mm

_BATCH = 20_000  # commands
_WIDTH = 8  # words of the longest command
_UNUSED = 1 << 40
_CLOCK_AT_START_US = -700_000  # as in Broadcasts


class Script:
    """Takes inputs in any order. Times count from the start of the run, and do not wrap."""

    def __init__(self, air, protocol="tdoa"):
        self.air, self.protocol = air, protocol
        self._parts, self._frames = [], b""

    def plus(self, command, t_us, words=()):
        """A copy with one more command at each of these times."""
        rows = np.full((len(t_us), _WIDTH), _UNUSED)
        rows[:, 0], rows[:, 1] = command, t_us
        rows[:, 2 : 2 + np.shape(words)[-1]] = words
        other = Script(self.air, self.protocol)
        other._parts, other._frames = [*self._parts, rows], self._frames
        return other

    def radio(self, from_us, until_us):
        """With what is on the air. Spells must be added in their order."""
        air, heard, frames = self.air, [], bytearray()
        air.t_us = from_us // air.slot_us * air.slot_us
        while air.t_us < until_us:
            if self.protocol == "tdoa":
                if tdoa := air.next_tdoa():
                    heard.append((air.t_us, *tdoa))
            elif air.next_slot():
                heard.append((air.t_us, *air.rx))
                frames += air.frame[: air.rx[0]]
        command, rows = runner.TDOA if self.protocol == "tdoa" else runner.FRAME, np.array(heard)
        other = self.plus(command, rows[:, 0], rows[:, 1:])
        other._frames += frames
        return other

    def silence(self, from_us, until_us):
        """With the empty frames by which a tag marks time."""
        return self.plus(runner.FRAME, np.arange(from_us, until_us, 2_000_000), [0] * 5)

    def imu(self, t_us, samples):
        """In SI units. Rows of NaN are not delivered."""
        samples = np.broadcast_to(samples, (len(t_us), 6))
        kept = ~np.isnan(samples[:, 0])
        return self.plus(runner.SAMPLES["imu"], t_us[kept], np.round(samples[kept] * 65536))

    def barometer(self, t_us, pressure_pa):
        return self.plus(runner.SAMPLES["barometer"], t_us, [round(pressure_pa * 256)])

    def fixes(self, t_us, **settings):
        """Run it, and read the fix at these times."""
        rows = np.concatenate(self.plus(runner.READ, t_us)._parts)
        rows = rows[np.argsort(rows[:, 1], kind="stable")]
        rows[:, 1] = (rows[:, 1] + _CLOCK_AT_START_US) & TICKS_MASK
        if self.protocol == "tdoa":
            settings["anchors_mm"] = anchors_mm(self.air.anchors)
        answers, at = array("i"), 0
        with ENGINES["micropython"]({"protocol": self.protocol, **settings}) as engine:
            for start in range(0, len(rows), _BATCH):
                batch = rows[start : start + _BATCH]
                size = batch[batch[:, 0] == runner.FRAME, 2].sum()
                words = array("i", batch[batch != _UNUSED].astype(np.int32).tobytes())
                answers += engine(words, self._frames[at : at + size])
                at += size
        return np.reshape(answers, (-1, FIX_WORDS))
