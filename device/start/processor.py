"""The processor's clock."""

import sys


def run_at_full_speed() -> None:
    """An ESP32 starts at 160 MHz and is rated for 240. The other ports start at their rating."""
    if sys.platform == "esp32":
        import machine

        try:  # noqa: SIM105
            machine.freq(240_000_000)
        except ValueError:
            pass  # the C3 and C6 end at 160
