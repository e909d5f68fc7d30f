"""One sensor driver on one chip model, polled in virtual time."""

from host_tools.sim.sensor_chips import SensorBus

TICKS_AT_START_US = (1 << 30) - 600_000  # they wrap early on


class SensorBench:
    def __init__(self, chip, driver, config):
        self.chip = chip
        self.now_s = self.longest_poll_s = 0.0
        self.sensor = driver(SensorBus(lambda: self.now_s, [chip], self._spend), config)

    def _spend(self, duration_s):
        self.now_s += duration_s

    def run(self, duration_s):
        """The samples that came, each as (time, values)."""
        samples, end_s = [], self.now_s + duration_s
        while self.now_s < end_s:
            start_s = self.now_s
            if self.sensor.poll((TICKS_AT_START_US + round(start_s * 1e6)) % (1 << 30)):
                samples.append((start_s, list(self.sensor.sample)))
            self.longest_poll_s = max(self.longest_poll_s, self.now_s - start_s)
            self.now_s += 0.00013
        return samples
