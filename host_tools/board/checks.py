"""One line of the self-test's report."""

from typing import NamedTuple

OK, WARN, FAIL = "ok", "warn", "FAIL"


class Check(NamedTuple):
    name: str
    verdict: str
    words: str
