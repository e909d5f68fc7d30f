"""A radio's crystal, and the counter that it drives.

Times are float seconds, which resolve half a picosecond for the first hour.
"""

import numpy as np

from host_tools.sim.manual import TICKS_PER_S

# Fitted to recordings of real DWM1000 modules; each crystal gets the upper end of each figure.
WHITE_FREQUENCY_S_PER_ROOT_S = 0.4e-9
SKEW_WALK_PER_ROOT_S = 3e-9
DRIFT_WALK_PER_S_PER_ROOT_S = 3e-9
# Left free, those walks would reach hundreds of ppm in an hour, so they are drawn back slowly.
_DRIFT_MEMORY_S = 30.0
_SKEW_MEMORY_S = 300.0
_WARM_UP_S = 10.0  # 95 % is over after 30 s

_STEPS = 1000  # a second; the phase is a straight line between steps
_KEPT_S = 40  # a late delayed send looks up to one counter wrap ahead


class Crystal:
    def __init__(
        self, seed: int, ppm: float, warm_up_ppm: float, noise: float = 1.0, on_s: float = 0.0
    ) -> None:
        self._random = np.random.default_rng(seed)
        self._noise = noise
        self._warm_up = warm_up_ppm * 1e-6
        self._on_s = on_s
        self._ppm = ppm
        self._rate = ppm * 1e-6
        self._origin_ticks = 0.0
        self._phase_s = self._skew = self._drift = 0.0
        self._seconds: dict[int, list[float]] = {}
        self._next_second = max(0, int(on_s) - 1)

    def ticks(self, t: float) -> float:
        """The counter at true time `t`, before wrapping."""
        second = int(t)
        phases = self._seconds.get(second) or self._reach(second)
        steps = (t - second) * _STEPS
        step = int(steps)
        before = phases[step]
        wander_s = before + (phases[step + 1] - before) * (steps - step)
        return self._origin_ticks + (t * self._rate + wander_s) * TICKS_PER_S + t * TICKS_PER_S

    def when(self, ticks: float, now_s: float) -> float:
        """The true time at which the unwrapped counter reads `ticks`."""
        t = now_s
        while abs(short := ticks - self.ticks(t)) > 1000:
            t += short / (TICKS_PER_S * (1 + self._rate))
        return t + short / TICKS_PER_S

    def skew(self, t: float) -> float:
        """How much faster than true time it runs, as a ratio less one."""
        return (self.ticks(t + 1e-2) - self.ticks(t)) / (1e-2 * TICKS_PER_S) - 1

    def set_counter(self, t: float, ticks: float) -> None:
        self._origin_ticks += ticks - self.ticks(t)

    def pull(self, t: float, ppm: float) -> None:
        """Run `ppm` off the trimmed frequency from now on."""
        ticks = self.ticks(t)
        self._rate = (self._ppm + ppm) * 1e-6
        self.set_counter(t, ticks)

    def _reach(self, second: int) -> list[float]:
        t = np.arange(1, _STEPS + 1) / _STEPS
        while self._next_second <= second:
            walks = self._random.standard_normal((3, _STEPS)).cumsum(axis=1)
            walks *= self._noise / np.sqrt(_STEPS)
            drift = self._drift * (1 - t / _DRIFT_MEMORY_S) + DRIFT_WALK_PER_S_PER_ROOT_S * walks[0]
            skew = self._skew * (1 - t / _SKEW_MEMORY_S) + SKEW_WALK_PER_ROOT_S * walks[1]
            skew += drift.cumsum() / _STEPS
            age_s = np.maximum(0, self._next_second + t - self._on_s)
            phase_s = (skew + self._warm_up * np.exp(-age_s / _WARM_UP_S)).cumsum() / _STEPS
            phase_s += self._phase_s + WHITE_FREQUENCY_S_PER_ROOT_S * walks[2]
            self._seconds[self._next_second] = [self._phase_s, *phase_s.tolist()]
            self._seconds.pop(self._next_second - _KEPT_S, None)
            self._phase_s, self._skew, self._drift = float(phase_s[-1]), skew[-1], drift[-1]
            self._next_second += 1
        return self._seconds[second]
