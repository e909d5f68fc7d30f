"""Reads scenario files. docs/manual/simulator.md describes the format."""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from device.roles.parts import SENSORS
from device.start.presets import PRESETS
from host_tools.errors import OwlError
from host_tools.recordings.checked_toml import REQUIRED, Section, read_toml, unknown
from host_tools.recordings.extent import implausible_anchor, out_of_range
from host_tools.recordings.layout import (
    MAX_OWL_ANCHOR_ID,
    Site,
    SiteAnchor,
    SiteTag,
)
from host_tools.recordings.site import read_site
from host_tools.recordings.site_toml import read_height, read_radio, read_schedule
from host_tools.sim import antenna, paths
from host_tools.sim.air import Wall
from host_tools.sim.chip import Unit
from host_tools.sim.faults import FAULTS
from host_tools.sim.processor import Processor, profile
from host_tools.sim.scenario import MAX_DURATION_S, AnchorPlan, Fault, Scenario, TagPlan
from host_tools.sim.site_walk import walk_through

VERSION = 1
_FOLDER = Path(__file__).with_name("scenarios")
BUILT_IN = tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))
_MAX_NODES = 200
_NODE_KEYS = (
    *("name", "boot_s", "ppm", "warm_up_ppm", "wrap_at_s", "blank_otp"),
    *("antenna_delay_ticks", "antenna_delay_error_m", "processor"),
)
_SENSOR_KEYS = tuple(sensor.key for sensor in SENSORS)
_TAG_OPTIONS = ("locator", *_SENSOR_KEYS)
_KEYS_THAT_NO_SITE_HAS = (
    "title",
    "base",
    "site",
    "duration_s",
    "processor",
    "air",
    "wall",
    "fault",
)


def load_scenario(name_or_file: str) -> Scenario:
    """A scenario file or a site, or else a built-in scenario."""
    path = Path(name_or_file)
    if path.is_file() or (name_or_file not in BUILT_IN and path.exists()):
        return _walk_in_site(path) if _is_site(path) else parse_scenario(path)
    if name_or_file in BUILT_IN:
        return replace(parse_scenario(_FOLDER / f"{name_or_file}.toml"), source=name_or_file)
    if path.suffix or len(path.parts) > 1:
        raise OwlError(f"{path}: no such file")
    raise OwlError(unknown("scenario", name_or_file, BUILT_IN))


def _is_site(path: Path) -> bool:
    try:
        values = read_toml(path, VERSION).values
    except OwlError:
        return path.suffix.lower() != ".toml"  # a table or YAML
    has_moving_tags = isinstance(values.get("tag"), list)
    has_scenario_keys = any(key in values for key in _KEYS_THAT_NO_SITE_HAS)
    return "anchor" in values and not (has_moving_tags or has_scenario_keys)


def _walk_in_site(path: Path) -> Scenario:
    site = read_site(path)
    route, duration_s = walk_through(site)
    scenario = _with_site(Scenario(str(path), site.name or path.stem, duration_s), site)
    return replace(scenario, tags=(TagPlan("tag", route, scenario.settings.tag),))


def parse_scenario(path: Path, text: str | None = None) -> Scenario:
    top = read_toml(path, VERSION, text)
    top.allow(
        *("title", "base", "site", "duration_s", "network", "radio", "schedule"),
        *("processor", "air", "wall", "anchor", "tag", "fault"),
    )
    base = Scenario(str(path))
    if "base" in top:
        base = load_scenario(str(_FOLDER / f"{top.text('base', choices=BUILT_IN)}.toml"))
    if "site" in top:
        base = _with_site(base, read_site(path.parent / top.text("site")))
    settings = replace(
        base.settings,
        network=top.integer("network", base.settings.network, 0, 0xFFFF),
        radio=base.settings.radio | read_radio(top.section("radio")),
        schedule=base.settings.schedule | read_schedule(top.section("schedule")),
    )
    air = base.air | _air(top.section("air"))
    air["walls"] = (*air.get("walls", ()), *map(_wall, top.sections("wall")))
    processor = _processor(top, base.processor) or base.processor
    anchors = _anchors(top, base.anchors, processor)
    tags = tuple(_tags(top, settings.tag, set(anchors), processor)) or base.tags
    if not anchors or not tags:
        raise top.error(f"has no [[{'tag' if anchors else 'anchor'}]]")
    if len(anchors) + len(tags) > _MAX_NODES:
        raise top.error(f"has {len(anchors) + len(tags)} nodes; the limit is {_MAX_NODES}")
    tag_names = [tag.name for tag in tags]
    faults = [_fault(section, list(anchors), tag_names) for section in top.sections("fault")]
    return Scenario(
        str(path),
        top.text("title", path.stem),
        top.number("duration_s", base.duration_s, 0.01, MAX_DURATION_S),
        air,
        settings,
        tuple(anchors.values()),
        tags,
        (*base.faults, *faults),
        processor,
    )


def _with_site(base: Scenario, site: Site) -> Scenario:
    """Take the layout and settings. A real unit's calibration would not fit a simulated one."""
    site = site.on_air()
    for id_ in site.anchors:
        site.anchor_config(id_)
    anchors = tuple(
        AnchorPlan(f"anchor{id_}", id_, SiteAnchor(position_m), position_m)
        for id_, position_m in site.positions_m.items()
    )
    tag = SiteTag(site.tag.height_m, horizontal=site.horizontal)
    return replace(base, settings=replace(site, anchors={}, tag=tag), anchors=anchors)


def _point(section: Section, key: str, default: Any = REQUIRED, count: int = 3) -> Any:
    point = section.numbers(key, count, default)
    if key in section and (cause := out_of_range((*point, 0.0))):
        raise section.error(f"{key}: {cause}; is it in metres?", key)
    return point


def _time(section: Section, key: str, default: Any = REQUIRED) -> Any:
    return section.number(key, default, low=0, high=MAX_DURATION_S)


def _air(section: Section) -> dict[str, Any]:
    given = {
        "timestamp_noise_ns": section.number("timestamp_noise_ns", None, 0, 100),
        "level_bias": section.flag("level_bias", None),
        "angle_bias_m": section.number("angle_bias_m", None, 0, 10),
        "range_m": section.number("range_m", None, 0),
    }
    section.allow(*given)
    return {key: value for key, value in given.items() if value is not None}


def _processor(owner: Section, base: Processor) -> Processor | None:
    """That of a scenario or a node, if it has one. Without a `board` it is a change to `base`."""
    if "processor" not in owner:
        return None
    section = owner.section("processor").allow("board", "spi_transfer_us")
    if "board" in section:
        base = profile(section.text("board", choices=PRESETS))
    transfer_us = section.number("spi_transfer_us", base.spi_transfer_us, 0, 1000)
    return replace(base, spi_transfer_us=transfer_us)


def _wall(section: Section) -> Wall:
    section.allow("start_m", "end_m", "loss_db", "delay_m")
    return Wall(
        _point(section, "start_m", count=2),
        _point(section, "end_m", count=2),
        section.number("loss_db", Wall.loss_db, 0, 200),
        section.number("delay_m", Wall.delay_m, 0, 100),
    )


def _unit(section: Section, base: Unit) -> Unit:
    return Unit(
        section.number("ppm", base.ppm, -100, 100),
        section.number("warm_up_ppm", base.warm_up_ppm, -20, 20),
        _time(section, "wrap_at_s", base.wrap_at_s),
        section.number("antenna_delay_error_m", base.antenna_delay_error_m, -50, 50),
        section.flag("blank_otp", base.blank_otp),
    )


def _anchors(
    top: Section, inherited: tuple[AnchorPlan, ...], processor: Processor
) -> dict[str, AnchorPlan]:
    """An anchor with the name of an inherited one changes it; any other is added."""
    anchors = {plan.name: plan for plan in inherited}
    lines: dict[str, int] = {}
    for section in top.sections("anchor"):
        section.allow("id", "position_m", "true_position_m", "network", *_NODE_KEYS)
        id_ = section.integer("id", low=0, high=MAX_OWL_ANCHOR_ID)
        name = section.text("name", f"anchor{id_}")
        if name in lines:
            raise section.error(
                f"{name} is already on line {lines[name]}; "
                "to simulate two anchors with one id, give one of them a name"
            )
        lines[name] = section.line
        old = anchors.get(name)
        position_m = _point(section, "position_m", old.told.position_m if old else REQUIRED)
        delay_ticks = section.integer("antenna_delay_ticks", None, 0, 0xFFFF)
        anchors[name] = AnchorPlan(
            name,
            id_,
            SiteAnchor(position_m, antenna_delay_ticks=delay_ticks),
            _point(section, "true_position_m", position_m),
            section.integer("network", None, 0, 0xFFFF),
            _time(section, "boot_s", None),
            _unit(section, old.unit if old else Unit()),
            _processor(section, processor),
        )
    if fault := implausible_anchor([plan.told.position_m for plan in anchors.values()]):
        raise top.error(f"for {list(anchors)[fault[0]]}, {fault[1]}; are the positions in metres?")
    return anchors


def _tags(top: Section, base: SiteTag, taken: set[str], processor: Processor) -> Iterator[TagPlan]:
    for section in top.sections("tag"):
        section.allow(
            *("position_m", "orbit_centre_m", "waypoints_m", "speed_m_per_s", "start_s", "laps"),
            *(
                "count",
                "quadcopter",
                "height_m",
                "horizontal",
                "estimator",
                *_TAG_OPTIONS,
                *_NODE_KEYS,
            ),
        )
        options = {key: section.section(key).values for key in _TAG_OPTIONS if key in section}
        if "estimator" in section:
            estimator = {"estimator": section.text("estimator")}
            options["locator"] = options.get("locator", {}) | estimator
        quadcopter = section.flag("quadcopter", False)
        for sensor in set(_SENSOR_KEYS) & set(options) if not quadcopter else ():
            raise section.error(f"only a tag with quadcopter = true carries a simulated {sensor}")
        height_m, horizontal = read_height(section, base)
        told = SiteTag(
            height_m,
            options,
            horizontal,
            antenna_delay_ticks=section.integer("antenna_delay_ticks", None, 0, 0xFFFF),
        )
        path, unit = _path(section), _unit(section, Unit())
        boot_s, own_processor = _time(section, "boot_s", None), _processor(section, processor)
        first = section.text("name", "tag")
        for copy in range(section.integer("count", 1, 1, _MAX_NODES)):
            name = f"{first}{copy + 1}" if copy else first
            if not name.replace("-", "").replace("_", "").isalnum() or len(name) > 40:
                raise section.error("a tag's name must be up to 40 letters and digits", "name")
            if name in taken:
                raise section.error(f"there is already a node named {name}; give this tag a name")
            taken.add(name)
            yield TagPlan(name, path, told, quadcopter, boot_s, unit, own_processor)


def _path(section: Section) -> antenna.Path:
    pace = (
        section.number("speed_m_per_s", 1.0, 0, 50),
        _time(section, "start_s", 0.0),
        section.number("laps", math.inf, 0),
    )
    if "waypoints_m" in section:
        if "position_m" in section or "orbit_centre_m" in section:
            raise section.error("waypoints_m excludes position_m and orbit_centre_m", "waypoints_m")
        waypoints_m = section.points("waypoints_m")
        if not waypoints_m or any(map(out_of_range, waypoints_m)):
            cause = "waypoints_m must hold points in metres, as a site does"
            raise section.error(cause, "waypoints_m")
        return paths.circuit(waypoints_m, *pace)
    position_m = _point(section, "position_m")
    if "orbit_centre_m" not in section:
        return paths.circuit([position_m], *pace)
    centre_m = _point(section, "orbit_centre_m", count=2)
    if math.dist(centre_m, position_m[:2]) < 0.01:
        raise section.error("orbit_centre_m must be away from position_m", "orbit_centre_m")
    return paths.orbit(position_m, centre_m, *pace)


def _fault(section: Section, anchors: list[str], tags: list[str]) -> Fault:
    """The keys of a fault are the parameters of its function."""

    def names(key: str) -> list[str]:
        given = section.values[key]
        if not isinstance(given, list) or not given or not all(isinstance(n, str) for n in given):
            raise section.error(f'{key} must be a list of names, such as ["{anchors[0]}"]', key)
        for name in given:
            if name not in anchors + tags:
                raise section.error(unknown("node", name, anchors + tags), key)
            if kind == "power-off" and name in tags:
                raise section.error("a tag cannot be powered off, as its trace would end", key)
        return given

    def payload(key: str) -> bytes:
        try:
            data = bytes.fromhex(section.text(key))
        except ValueError:
            raise section.error(f"{key} must be hexadecimal bytes", key) from None
        if len(data) > 125:
            raise section.error(f"{key} has {len(data)} bytes; a frame holds 125", key)
        return data

    def choice(key: str) -> str:
        return section.text(key, choices=get_args(parameters[key].annotation))

    readers: dict[str, Callable[[str], Any]] = {
        "nodes": names,
        "others": names,
        "payload": payload,
        "until": choice,
        "fault": choice,
        "for_s": lambda key: _time(section, key),
        "share": lambda key: section.number(key, low=0, high=1),
        "size_m": lambda key: section.number(key, low=-1000, high=1000),
        "delay_m": lambda key: section.number(key, low=0, high=1000),
        "loss_db": lambda key: section.number(key, low=0, high=200),
        "by_m": lambda key: _point(section, key),
        "position_m": lambda key: _point(section, key),
    }
    kind = section.text("kind", choices=FAULTS)
    parameters = dict(list(inspect.signature(FAULTS[kind]).parameters.items())[1:])
    section.allow("kind", "at_s", "every_s", *parameters)
    for key, parameter in parameters.items():
        if key not in section and parameter.default is parameter.empty:
            raise section.error(f"a {kind} fault needs {key}")
    arguments = {key: readers[key](key) for key in parameters if key in section}
    every_s = section.number("every_s", None, 0.001, MAX_DURATION_S)
    if every_s and "for_s" in parameters and arguments.get("for_s", math.inf) >= every_s:
        raise section.error("a fault that repeats needs a for_s shorter than every_s", "every_s")
    return Fault(kind, _time(section, "at_s", 0.0), arguments, every_s)
