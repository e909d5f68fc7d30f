"""The settings of a locator: config["locator"] on a board, and the header of a trace."""

from device.checks import one_of, whole, with_defaults
from device.estimation.tuning import MAX_SIGMA_MM
from device.viper import const

ESTIMATORS = ("default", "paper-tdoa", "paper-toa")
_LIMIT_MM = const(1_100_000)
_MAX_BIAS_MM = const(8000)


def complete(given: dict) -> dict:
    """A checked copy with the defaults filled in. Raises a ValueError that names the key."""
    defaults: dict = {
        "network": 1,
        "protocol": "owl",
        "estimator": "default",
        "height_mm": None,
        "horizontal": False,
        "bounds_mm": None,
        "max_sigma_mm": MAX_SIGMA_MM,
        "anchors_mm": [],
        "bias_mm": [],
        "inertial": None,
    }
    settings = with_defaults("locator", given, defaults)
    whole("locator.network", settings["network"], 0, 0xFFFF)
    one_of("locator.protocol", settings["protocol"], ("owl", "loco", "tdoa"))
    one_of("locator.estimator", settings["estimator"], ESTIMATORS)
    one_of("locator.horizontal", settings["horizontal"], (False, True))
    whole("locator.max_sigma_mm", settings["max_sigma_mm"], 10, 10_000)
    if settings["estimator"] == "paper-toa" and settings["protocol"] != "owl":
        raise ValueError("the paper-toa estimator needs Owl's one-way frames, not TDOAs")
    if settings["height_mm"] is not None:
        whole("locator.height_mm", settings["height_mm"], -_LIMIT_MM, _LIMIT_MM)
        if settings["horizontal"]:
            raise ValueError("locator.horizontal is for an unknown height; leave out height_mm")
    bounds = settings["bounds_mm"]
    if bounds is not None:
        _check_row("bounds_mm", bounds, 6, 0, _LIMIT_MM)
        if any(bounds[axis] >= bounds[axis + 3] for axis in range(3)):
            raise ValueError("locator.bounds_mm must be the lowest x, y, z and then the highest")
    for key, length, limit in (("anchors_mm", 4, _LIMIT_MM), ("bias_mm", 10, _MAX_BIAS_MM)):
        if not isinstance(settings[key], list):
            raise ValueError("locator.%s must be a list of rows" % key)
        for row in settings[key]:
            _check_row(key, row, length, 1, limit)
            whole("an id in locator." + key, row[0], 0, 255)
        if len({row[0] for row in settings[key]}) < len(settings[key]):
            raise ValueError("locator.%s has an id twice" % key)
    return settings


def _check_row(key: str, row: object, length: int, first: int, limit: int) -> None:
    if not isinstance(row, (list, tuple)) or len(row) != length:
        raise ValueError("locator.%s needs lists of %d numbers, not %r" % (key, length, row))
    for value in row[first:]:
        whole("locator." + key, value, -limit, limit)
