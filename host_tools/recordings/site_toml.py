"""The full form of a site, in TOML."""

from inspect import signature
from pathlib import Path
from typing import Any

from device.estimation import settings
from device.protocol import frames
from device.start.config import TAG_SECTIONS, complete
from device.start.presets import PIN_NAMES, PRESETS
from device.start.radios import radio_driver
from host_tools.recordings.anchor_ids import MAX_ID, Label, NamedId, Roster, read_label
from host_tools.recordings.checked_toml import Section, read_toml
from host_tools.recordings.extent import MAX_HEIGHT_M, MAX_REACH_M, out_of_range
from host_tools.recordings.layout import (
    BIAS_TERMS,
    MAX_BIAS_M,
    NO_HEIGHT,
    Site,
    SiteAnchor,
    SiteTag,
    Unit,
    checked_anchors,
)

VERSION = 1
_UNIT_KEYS = ("port", "serial", "board", "pins", "antenna_delay_ticks")


def parse_site(path: Path, text: str, default_z_m: float | None = None) -> Site:
    top = read_toml(path, VERSION, text)
    top.allow("name", "network", "board", "radio", "schedule", "bounds", "tag", "anchor")
    sections = top.sections("anchor")
    if len(sections) > MAX_ID + 1:
        raise top.error(f"has {len(sections)} anchors; the limit is {MAX_ID + 1}")
    return Site(
        checked_anchors(path, [_anchor(section, default_z_m) for section in sections]),
        name=top.text("name", None),
        network=top.integer("network", 1, 0, 0xFFFF),
        board=top.text("board", None, PRESETS),
        radio=read_radio(top.section("radio")),
        schedule=read_schedule(top.section("schedule")),
        bounds_m=_bounds(top.section("bounds")) if "bounds" in top else None,
        tag=_tag(top.section("tag")),
        path=path,
    )


def read_radio(section: Section) -> dict[str, Any]:
    radio_settings = radio_driver({}).Settings
    section.allow(*signature(radio_settings).parameters)
    try:
        radio_settings(**section.values)
    except ValueError as error:
        named = [key for key in section.values if f"{key} must" in str(error)]
        raise section.error(str(error)[:200], *named) from None
    return section.values


def read_schedule(section: Section) -> dict[str, Any]:
    section.allow("slot_us", "round_slots", "sync")
    schedule = _given(
        slot_us=section.integer("slot_us", None, frames.MIN_SLOT_US, frames.MAX_SLOT_US),
        round_slots=section.integer("round_slots", None, 3, frames.MAX_ROUND_SLOTS),
        sync=section.text("sync", None, ("kalman", "pulse-pair")),
    )
    try:
        complete({"role": "tag", "schedule": schedule})
    except ValueError as error:
        raise section.error(str(error)) from None
    return schedule


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, {})}


def _unit(section: Section) -> dict[str, Any]:
    return {
        **{key: section.text(key, None) for key in ("port", "serial")},
        "board": section.text("board", None, PRESETS),
        "pins": section.section("pins").allow(*PIN_NAMES.split()).plain(),
        "antenna_delay_ticks": section.integer("antenna_delay_ticks", None, 0, 0xFFFF),
    }


def _written(section: Section, key: str) -> Label:
    value = section.values.get(key)
    if isinstance(value, str):
        text = section.text(key)
    else:
        number = section.integer(key, low=0)
        text = section.hexadecimal(key) or str(number)
    try:
        return read_label(text, key)
    except ValueError as error:
        raise section.error(str(error), key) from None


def _label(section: Section) -> Label:
    """Beside a `name`, `id` is the anchor's number on the boards."""
    if "name" not in section:
        return _written(section, "id")
    name = _written(section, "name")
    return (
        NamedId(section.integer("id", low=0, high=MAX_ID), str(name)) if "id" in section else name
    )


def _anchor(section: Section, default_z_m: float | None) -> tuple[int, Label, SiteAnchor]:
    if any(axis in section for axis in "xyz"):
        raise section.error("give an anchor's place as position_m = [x, y, z]", "x")
    section.allow("id", "name", "position_m", "sigma_m", "bias_m", *_UNIT_KEYS)
    if isinstance(place := section.values.get("position_m"), list) and len(place) == 2:
        if default_z_m is None:
            raise section.error(f"position_m is not a list of 3 numbers; {NO_HEIGHT}", "position_m")
        place.append(default_z_m)
    anchor = SiteAnchor(
        section.numbers("position_m", 3),
        sigma_m=section.number("sigma_m", None, 0),
        bias_m=section.numbers("bias_m", BIAS_TERMS, None, -MAX_BIAS_M, MAX_BIAS_M),
        **_unit(section),
    )
    return section.line, _label(section), anchor


def read_height(section: Section, base: SiteTag) -> tuple[float | None, bool]:
    """A tag's `height_m` and `horizontal`. Either one overrules the other in `base`."""
    locator = section.section("locator").values
    horizontal = section.flag("horizontal", False) or locator.get("horizontal")
    has_height = "height_m" in section or "height_mm" in locator
    if horizontal and has_height:
        raise section.error("horizontal is for an unknown height; leave out one", "horizontal")
    return (
        section.number(
            "height_m", None if horizontal else base.height_m, -MAX_HEIGHT_M, MAX_HEIGHT_M
        ),
        section.flag("horizontal", base.horizontal and not has_height),
    )


def _tag(section: Section) -> SiteTag:
    section.allow("height_m", "horizontal", *TAG_SECTIONS, *_UNIT_KEYS)
    locator = section.section("locator")
    try:
        settings.complete(locator.plain())
    except ValueError as error:
        raise locator.error(str(error)[:200]) from None
    height_m, horizontal = read_height(section, SiteTag())
    return SiteTag(
        height_m,
        {key: section.section(key).plain() for key in TAG_SECTIONS if key in section},
        horizontal,
        **_unit(section),
    )


def _bounds(section: Section) -> tuple[float, ...]:
    section.allow("min_m", "max_m")
    low, high = section.numbers("min_m", 3), section.numbers("max_m", 3)
    for key, corner in (("min_m", low), ("max_m", high)):
        if cause := out_of_range(corner, MAX_REACH_M):
            raise section.error(f"{key}: {cause}; is it in metres?", key)
    if any(start >= end for start, end in zip(low, high, strict=True)):
        raise section.error("max_m must be above min_m on every axis", "max_m")
    return low + high


def format_site(site: Site, original: str = "") -> str:
    """The site as TOML. What is unchanged keeps the form and the comments it has in `original`."""
    import tomlkit

    def unit(unit: Unit) -> dict[str, Any]:
        return {key: getattr(unit, key) for key in _UNIT_KEYS}

    bounds = site.bounds_m
    wanted = _given(
        version=VERSION,
        name=site.name,
        network=site.network,
        board=site.board,
        radio=site.radio,
        schedule=site.schedule,
        bounds=bounds and {"min_m": list(bounds[:3]), "max_m": list(bounds[3:])},
        tag=_given(
            height_m=site.tag.height_m, horizontal=site.tag.horizontal or None, **unit(site.tag)
        )
        | site.tag.options,
    )
    document = tomlkit.parse(original)
    tables = document.get("anchor", tomlkit.aot())
    _update(document, wanted, keep="anchor")
    roster, by_id = Roster(site.anchors), {}
    for index in reversed(range(len(tables))):
        written = tables[index].get("name", tables[index].get("id"))
        if (found := roster.find(read_label(str(written)))) is None:
            del tables[index]
        else:
            by_id[found] = tables[index]
    for id_, anchor in sorted(site.anchors.items()):
        values = _given(
            id=int(id_),
            name=id_.name if isinstance(id_, NamedId) else None,
            position_m=list(anchor.position_m),
            sigma_m=anchor.sigma_m,
            **unit(anchor),
            bias_m=anchor.bias_m and list(anchor.bias_m),
        )
        if id_ in by_id:
            _update(by_id[id_], values)
        else:
            tables.append(values)
    if "anchor" not in document:
        document["anchor"] = tables
    return tomlkit.dumps(document)


def _update(table: Any, wanted: dict[str, Any], keep: str = "") -> None:
    for key in [key for key in table if key not in wanted and key != keep]:
        del table[key]
    for key, value in wanted.items():
        if key not in table or table[key] != value:
            table[key] = value
