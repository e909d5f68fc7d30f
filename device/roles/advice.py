"""Each reason for an invalid fix in plain words, with its remedy. A tag loads this on demand."""

from collections import namedtuple

from device.estimation import layout, reasons
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Sequence

    from device.roles.locator import Locator

# Programs may rely on `name`. The other two are sentences for people, and may be reworded.
Advice = namedtuple("Advice", ("name", "words", "remedy"))

_TABLE = {
    reasons.NONE: ("valid", "The fix is valid.", ""),
    reasons.SILENCE: (
        "silence",
        "No usable frame has come lately.",
        "Check that the anchors are on, within range, and have the tag's network and radio "
        "settings.",
    ),
    reasons.FEW_ANCHORS: (
        "few_anchors",
        "Too few anchors are usable.",
        "A fix needs four, or three with --height.",
    ),
    reasons.SEARCHING: (
        "searching",
        "The tag is still searching for its position.",
        "If that lasts, check the anchors' positions and clear the paths to them.",
    ),
    reasons.WRONG_SITE: (
        "wrong_site",
        "The distances between the anchors contradict the site, most likely at %s.",
        "Look for swapped ids, a mistyped position or a moved anchor; `owl survey` measures the "
        "site.",
    ),
    reasons.HEIGHT: (
        "height",
        "Only the height is in doubt.",
        "Mount anchors both high and low, or give --height, or --horizontal if x and y are enough.",
    ),
    reasons.TWO_PLACES: (
        "two_places",
        "A distant place fits the measurements as well.",
        "Give the site [bounds], or add an anchor away from the line or plane of the others.",
    ),
    reasons.WEAK_GEOMETRY: (
        "weak_geometry",
        "From here the anchors cannot fix the position within a metre.",
        "Spread them around the tag, or add one; `owl plan` shows where.",
    ),
    reasons.BLOCKED: (
        "blocked",
        "The path to %s seems blocked, and the others cannot do without it.",
        "Clear the line of sight, or add an anchor.",
    ),
    reasons.OUTSIDE: (
        "outside",
        "The tag seems to be outside the anchors, where reflections can deceive it.",
        "Place anchors around the tag, or give the site [bounds].",
    ),
    reasons.DISAGREEMENT: (
        "disagreement",
        "No place fits the measurements.",
        "Clear the paths to the anchors, and check their positions and any --height.",
    ),
    reasons.UNCERTAIN: (
        "uncertain",
        "The position's standard deviation is above the limit.",
        "Add anchors or spread them out, or raise the locator's max_sigma_mm.",
    ),
}
_UNKNOWN = ("unknown", "The tag gives a reason that this release does not know.", "Update Owl.")


def advise(reason: int, anchors: "Sequence[int]" = ()) -> Advice:
    """For a code of reasons.py. `anchors` are the ids to blame, if they are known."""
    name, words, remedy = _TABLE.get(reason, _UNKNOWN)
    return Advice(name, words.replace("%s", _named(anchors)), remedy)


def blamed(locator: "Locator", reason: int) -> "list[int]":
    """The ids that the locator blames for BLOCKED or WRONG_SITE. The latter may leave it valid."""
    w = locator._filter.w
    if reason == reasons.WRONG_SITE:
        return misplaced(w)
    return [w[w[layout.CULPRIT]]] if reason == reasons.BLOCKED and w[layout.CULPRIT] else []


def misplaced(w: "Sequence[int]") -> "list[int]":
    """The ids of the anchors that the check of the site has left out."""
    records = range(layout.RECORDS, w[layout.RECORDS_END], layout.RECORD_WORDS)
    return sorted(w[record] for record in records if w[record + layout.LEFT_OUT])


def _named(anchors: "Sequence[int]") -> str:
    ids = [str(anchor) for anchor in anchors]
    if len(ids) < 2:
        return "anchor " + ids[0] if ids else "an anchor"
    return "anchors %s and %s" % (", ".join(ids[:-1]), ids[-1])
