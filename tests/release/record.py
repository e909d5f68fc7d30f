"""Writes `stored/` with the release's own code: `python -m tests.release.record`.

Run it only to note more of that release. A test that fails is never a reason to.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import device
from tests.boards import mpremote, run_node_until, running_board
from tests.release import surface
from tests.release.checkout import ROOT, STORED, released_owl, released_python
from tests.release.installs import DEPLOYS, deploy_arguments

_FRAME_FIELDS = {  # by how many numbers each has
    1: "ANCHOR REFERENCE HOPS SLOT ROUND_SLOTS WANTED_SLOTS BEAT SIGMA_MM TOKEN IN_SYNC PULSE "
    "HAS_POSITION NETWORK SLOT_US TIME_HI TIME_LO",
    2: "ECHO_ANCHOR ECHO_TOKEN ECHO_TICKS",
    3: "POSITION_MM",
}
_SITE_EXTRAS = """
[tag]
port = "/dev/ttyACM0"
board = "pico2"
pins = { cs = 13 }
locator = { max_sigma_mm = 800 }
"""


def write_files(scratch):
    released_owl("simulate", STORED / "scenario.toml", "--out", scratch)
    for name in ("trace.owl", "track.csv", "truth.csv", "site.toml"):
        shutil.copy(scratch / name, STORED)
    with (STORED / "site.toml").open("a") as site:
        site.write(_SITE_EXTRAS)
    trace, calibrated = STORED / "trace.owl", STORED / "calibrated.toml"
    released_owl("calibrate", trace, "--site", STORED / "site.toml", "--out", calibrated)
    released_owl("simulate", STORED / "flight.toml", "--out", scratch)
    shutil.copy(scratch / "trace.owl", STORED / "flight.owl")
    released_owl(*surface.LONG_WALK, "--out", scratch / "walk")
    walk = (scratch / "walk/trace.owl", "--truth", scratch / "walk/truth.csv")
    released_owl("calibrate", *walk, "--site", calibrated, "--out", calibrated)


def write_frames():
    from device.protocol import frames
    from host_tools.recordings.events import Frame
    from host_tools.recordings.formats import open_recording

    events = open_recording(STORED / "trace.owl").events()
    heard = [event.data for event in events if isinstance(event, Frame)]
    lines = []
    for data in heard[:2] + heard[-9:]:  # before the anchors are in sync, and a whole round after
        fields = [0] * frames.FIELD_COUNT
        assert frames.decode(data, len(data), fields)
        named = {
            name: fields[getattr(frames, name) :][:count]
            for count, names in _FRAME_FIELDS.items()
            for name in names.split()
        }
        lines.append(json.dumps({"hex": data.hex(), "fields": named}) + "\n")
    (STORED / "frames.jsonl").write_text("".join(lines))


def note_nodes(notes):
    from host_tools.sim.scenario_toml import load_scenario
    from host_tools.sim.simulation import Simulation

    simulation = Simulation(load_scenario("paper-flight"))
    simulation.world.run_until(0.8)
    for role, name in (("tag", "tag"), ("anchor", "anchor3")):
        node = simulation.boards[name].node
        notes["json"][f"{role} status"] = surface.shape(node.status())
        notes["signatures"][role] = surface.method_signatures(node, role)


def note_board(notes, kind, board):
    released_owl(*deploy_arguments(kind, board))
    shutil.copy(board.folder / "owl.json", STORED / f"{kind}.json")
    if kind != "full-tag":
        run_node_until(board, "node.fix.valid" if kind == "tag" else "False", most_s=1)
        lines = released_owl("monitor", "--port", board.port, "--seconds", 2, "--json")
        notes["json"][f"monitor {kind}"] = surface.shape(json.loads(lines.splitlines()[-1]))
    notes["boards"][kind] = surface.names_on_board(lambda code: mpremote(board, "exec", code))
    if kind == "tag":
        result = released_owl("selftest", "--port", board.port, "--json")
        notes["json"]["selftest"] = surface.shape(json.loads(result))


def record(scratch):
    write_files(scratch)
    write_frames()
    sys.modules["machine"] = ModuleType("machine")
    notes = {"commands": surface.commands(), "json": {}, "boards": {}, "recordings": {}}
    notes["signatures"] = {module: surface.signatures(module) for module in surface.DOCUMENTED}
    for name in surface.JSON_COMMANDS:
        out = scratch / ("walk" if name == "calibrate bias" else "out")
        result = released_owl(*surface.json_command(name, out))
        notes["json"][name] = surface.shape(json.loads(result))
    notes["json"]["bench"] = surface.shape(json.loads(released_owl("bench", "--json")))
    for name in ("trace.owl", "flight.owl"):
        notes["recordings"][name] = json.loads(released_owl("inspect", STORED / name, "--json"))
    note_nodes(notes)
    for kind in DEPLOYS:
        with running_board(scratch / kind) as board:
            note_board(notes, kind, board)
    (STORED / "surface.json").write_text(json.dumps(notes, indent=1) + "\n")


if __name__ == "__main__":
    if Path(device.__file__).is_relative_to(ROOT):
        released_python("-m", "tests.release.record")
    else:
        with tempfile.TemporaryDirectory() as folder:
            record(Path(folder))
