"""How far frames carry with given radio settings, computed for free space and the default power."""

import math
from typing import Any

_SENT_DBM = -14.3  # what the legal -41.3 dBm/MHz comes to in 500 MHz
_CENTRE_MHZ = {1: 3494.4, 2: 3993.6, 3: 4492.8, 4: 3993.6, 5: 6489.6, 7: 6489.6}
_SENSITIVITY_DBM = {6800: -94.0, 850: -101.0, 110: -106.0}  # by kb/s, from the data sheet
_MARGIN_DB = 3.0  # for an antenna that is turned away
_LIGHT_M_PER_US = 299.792458
_DEFAULTS = {"channel": 5, "rate_kbps": 6800, "preamble_symbols": 128}
# In order of preference: a slower frame needs a longer slot, and fewer countries allow channel 2.
_CHOICES = (
    {"channel": 5, "rate_kbps": 850, "preamble_symbols": 256},
    {"channel": 2, "rate_kbps": 850, "preamble_symbols": 256},
    {"channel": 2, "rate_kbps": 110, "preamble_symbols": 1024},
)


def range_m(radio: dict[str, Any]) -> float:
    settings = _DEFAULTS | radio
    loss_db = _SENT_DBM - _SENSITIVITY_DBM[settings["rate_kbps"]] - _MARGIN_DB
    wavelength_m = _LIGHT_M_PER_US / _CENTRE_MHZ[settings["channel"]]
    return wavelength_m / (4 * math.pi) * 10 ** (loss_db / 20)


def settings_for(length_m: float) -> dict[str, int] | None:
    """Radio settings that reach so far, if there are any."""
    return next((choice for choice in _CHOICES if range_m(choice) >= length_m), None)


def complaint(length_m: float, radio: dict[str, Any]) -> str:
    """Empty if the settings reach so far."""
    if length_m <= range_m(radio):
        return ""
    found = (
        f"The longest link is {length_m:.0f} m, too long for these radio settings, "
        f"which reach about {range_m(radio):.0f} m. "
    )
    better = settings_for(length_m)
    if not better:
        return found + "No settings reach so far: put anchors between the others."
    keys = ", ".join(f"{key} = {value}" for key, value in better.items())
    return found + (
        f"Put anchors between the others, or set {keys} in the site's [radio], "
        f"which reaches about {range_m(better):.0f} m."
    )
