"""The words for an invalid fix."""

from device.estimation import reasons
from device.roles.advice import advise

NAMES = (
    "valid silence few_anchors searching wrong_site height two_places weak_geometry blocked "
    "outside disagreement uncertain"
)


def test_every_reason_keeps_its_name_and_has_a_remedy():
    codes = sorted(value for name, value in vars(reasons).items() if name.isupper())
    assert [advise(code).name for code in codes] == NAMES.split()
    assert all(advise(code).remedy.endswith(".") for code in codes[1:])
    assert not any("%" in advise(code).words for code in codes)


def test_anchors_are_named_where_they_are_known():
    assert "path to an anchor seems" in advise(reasons.BLOCKED).words
    assert "path to anchor 0 seems" in advise(reasons.BLOCKED, [0]).words
    assert "at anchors 1, 2 and 7." in advise(reasons.WRONG_SITE, [1, 2, 7]).words


def test_a_reason_from_a_later_release_is_not_an_error():
    assert advise(200).name == "unknown"
