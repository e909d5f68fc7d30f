"""A whole simulated set-up, apart from the seed."""

from dataclasses import dataclass, field, replace
from typing import Any

from host_tools.recordings.layout import Site, SiteAnchor, SiteTag
from host_tools.sim.antenna import Path, Point
from host_tools.sim.chip import Unit
from host_tools.sim.processor import Processor

MAX_DURATION_S = 7200.0


@dataclass(frozen=True)
class AnchorPlan:
    """`told` is what the anchor is configured with, which need not be the truth."""

    name: str
    id: int
    told: SiteAnchor
    true_position_m: Point
    network: int | None = None  # None: the site's
    boot_s: float | None = None  # None: within the first 50 ms
    unit: Unit = Unit()
    processor: Processor | None = None  # None: the scenario's


@dataclass(frozen=True)
class TagPlan:
    """A quadcopter takes `path` as its setpoint; any other tag is carried along it."""

    name: str
    path: Path
    told: SiteTag = field(default_factory=SiteTag)
    quadcopter: bool = False
    boot_s: float | None = None
    unit: Unit = Unit()
    processor: Processor | None = None  # None: the scenario's


@dataclass(frozen=True)
class Fault:
    """`kind` is a key of `faults.FAULTS`, and `arguments` are that function's."""

    kind: str
    at_s: float
    arguments: dict[str, Any]
    every_s: float | None = None


@dataclass(frozen=True)
class Scenario:
    """`air` holds keywords of `World`; `settings` is a site without its anchors and tag."""

    source: str
    title: str = ""
    duration_s: float = 10.0
    air: dict[str, Any] = field(default_factory=dict)
    settings: Site = field(default_factory=lambda: Site({}))
    anchors: tuple[AnchorPlan, ...] = ()
    tags: tuple[TagPlan, ...] = ()
    faults: tuple[Fault, ...] = ()
    processor: Processor = Processor()

    @property
    def site(self) -> Site:
        """As its owner would write it: without other networks, or second anchors of one id."""
        own = [plan for plan in self.anchors if plan.network in (None, self.settings.network)]
        anchors = {plan.id: plan.told for plan in reversed(own)}
        tag = self.tags[0].told if self.tags else SiteTag()
        return replace(self.settings, anchors=dict(sorted(anchors.items())), tag=tag)

    def config(self, plan: AnchorPlan | TagPlan) -> dict[str, Any]:
        """The node's configuration, before `device.start.config.complete`."""
        if isinstance(plan, TagPlan):
            return replace(self.site, tag=plan.told).tag_config()
        network = self.settings.network if plan.network is None else plan.network
        site = replace(self.settings, anchors={plan.id: plan.told}, network=network)
        return site.anchor_config(plan.id)

    def with_estimator(self, name: str) -> "Scenario":
        def changed(told: SiteTag) -> SiteTag:
            locator = told.options.get("locator", {}) | {"estimator": name}
            return replace(told, options=told.options | {"locator": locator})

        return replace(self, tags=tuple(replace(tag, told=changed(tag.told)) for tag in self.tags))
