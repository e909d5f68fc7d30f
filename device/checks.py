"""Checks of configured values. Each raises a ValueError that names the key and what would do."""


def one_of(name: str, value: object, choices: tuple, when: str = "") -> int:
    """The index of the value among the choices."""
    if type(value) is not type(choices[0]) or value not in choices:
        raise ValueError("%s must be one of %r%s, not %r" % (name, choices, when, value))
    return choices.index(value)


def whole(name: str, value: object, low: int, high: int) -> int:
    """The value, which must be an int from `low` to `high`."""
    if type(value) is not int or not low <= value <= high:
        raise ValueError("%s must be a whole number, %d to %d, not %r" % (name, low, high, value))
    return value


def with_defaults(name: str, given: dict, defaults: dict) -> dict:
    """`defaults`, updated from a section that must have no other keys."""
    for key in given:
        if key not in defaults:
            known = " ".join(sorted(defaults))
            raise ValueError("unknown key %s.%s; the keys are: %s" % (name, key, known))
    defaults.update(given)
    return defaults
