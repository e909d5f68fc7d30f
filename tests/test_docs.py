"""The manual's links lead somewhere, and its lists agree with the code."""

import re
from pathlib import Path

import pytest

from device.estimation import reasons, settings
from device.roles.advice import advise
from device.roles.parts import OUTPUTS, SENSORS
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.simulation import Simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_local_link_has_its_target(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []


def first_column(page, heading):
    """The names in the first column of the tables under a heading."""
    text = (ROOT / "docs/manual" / page).read_text(encoding="utf-8")
    section = text.split(f"# {heading}\n")[1].split("\n#")[0]
    cells = re.findall(r"^\|([^|]*)\|", section, re.MULTILINE)
    return set(re.findall(r"`(\w+)`", " ".join(cells)))


def test_troubleshooting_explains_exactly_the_counters_that_nodes_have():
    simulation = Simulation(load_scenario("paper-room"))
    simulation.world.run_until(0.1)
    nodes = [simulation.boards[name].node for name in ("tag", "anchor0")]
    counters = {name for node in nodes for name in node.status()["counters"]}
    counters |= {f"{sensor.key}_errors" for sensor in SENSORS}
    counters |= {f"{output.key}_skipped" for output in OUTPUTS}
    assert first_column("troubleshooting.md", "Counters") == counters


def test_every_reason_for_an_invalid_fix_is_explained():
    codes = [code for name, code in vars(reasons).items() if name.isupper() and code]
    names = {advise(code).name for code in codes}
    assert first_column("invalid-fixes.md", "Why a fix is invalid") == names


def test_every_setting_of_the_locator_is_listed():
    keys = set(settings.complete({})) - {"network"}  # which the node's own setting gives
    assert first_column("settings.md", "Locator") == keys
