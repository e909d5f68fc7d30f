"""Descriptions of what programs can rely on. They run on the release and on today's code alike."""

import importlib
import inspect
import json
import re
from pathlib import Path

import typer

from host_tools.cli.main import build_app

STORED = Path(__file__).with_name("stored")

_NODE = "poll run status"
_SENSOR = "poll check"
_DRIVER = "begin listen idle poll send send_at read_time read_send_time healthy dump"
# All that the release's manual and examples import or name; a class with the methods they name.
DOCUMENTED = {
    "device.dw1000": {
        "DW1000": _DRIVER,
        "RadioSettings": "air_time_us",
        **dict.fromkeys(["RadioError", "NOTHING", "RECEIVED", "SENT", "RX_ERROR"], ""),
    },
    "device.dw1000.diagnostics": {"read_register": "", "write_register": ""},
    "device.fixed": {"mul15": "", "isqrt": ""},
    "device.sensors.bmp280": {"BMP280": _SENSOR},
    "device.sensors.mpu6050": {"MPU6050": _SENSOR},
    "device.sensors.polled": {"SensorError": ""},
    "device.start": {"build_node": "", "guard": "", "start_node": ""},
    "device.tag": {"Fix": ""},
    "device.tether": {"record": ""},
    "device.trace": {"TraceWriter": "finish"},
    "device.viper": dict.fromkeys(["const", "inline", "micropython", "ptr8", "ptr32"], ""),
    "host_tools.analysis.crlb": {"ARRIVAL_SIGMA_M": "", "bound_m": ""},
    "host_tools.analysis.page": {"panel": "", "write_page": ""},
    "host_tools.analysis.plan": {"Plan": "", "Room": ""},
    "host_tools.analysis.plan_page": {"METHOD_NAMES": "", "heat_maps": ""},
    "host_tools.api": {
        "Track": "error",
        **dict.fromkeys(["replay", "Accuracy", "OwlError", "OwlWarning"], ""),
    },
    "host_tools.runtimes.arm": {"ArmDevice": "module counting"},
}
NODE_METHODS = {"anchor": _NODE, "tag": f"{_NODE} read feed_imu feed_barometer"}

# Command lines that end in --json. {0} is the folder of stored files, and {1} one to write into.
JSON_COMMANDS = {
    "simulate": "simulate {0}/scenario.toml --out {1}",
    "inspect": "inspect {0}/trace.owl",
    "report": "report {0}/track.csv --truth {0}/truth.csv --out {1}/report.html",
    "plan": "plan {0}/site.toml",
    "plan at": "plan {0}/site.toml --at 0,0,1",
    "plan 2d": "plan {0}/site.toml --at 0,0",
    "plan suggest": "plan {0}/site.toml --suggest 4",
    "survey": "survey {0}/trace.owl --site {0}/site.toml --out {1}/surveyed.toml",
    "calibrate delays": "calibrate {0}/trace.owl --site {0}/site.toml --out {1}/delays.toml",
    "calibrate bias": "calibrate {1}/trace.owl --truth {1}/truth.csv --site {1}/site.toml "
    "--out {1}/bias.toml",
}
LONG_WALK = ("simulate", "paper-room", "--duration", 8)  # what a bias is fitted to


def promised(topic):
    """What record.py noted of the release."""
    return json.loads((STORED / "surface.json").read_text())[topic]


def json_command(name, out):
    return [*(word.format(STORED, out) for word in JSON_COMMANDS[name].split()), "--json"]


def commands():
    """For each command, how each of its flags and positional arguments is given."""
    group = typer.main.get_command(build_app())
    found = {}
    for name, command in {"owl": group, **group.commands}.items():
        found[name] = forms = {}
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            form = "flag" if getattr(each, "is_flag", False) else "value"
            form += " repeated" * (each.multiple or each.nargs == -1) + " required" * each.required
            names = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
            forms |= dict.fromkeys([*names, *each.secondary_opts], form)
    return found


def parameters(function):
    """Each as `name`, `name=default`, `*name` or `**name`, with a lone `*` before keywords."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a constant, or a class with a built-in constructor
        return []
    words = []
    for each in found:
        if each.kind == each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(str(each.replace(annotation=each.empty)))
    return [word for word in words if word != "self"]


def signatures(module_name):
    """`device.start` needs a `machine` module, though it uses none of it at import."""
    module = importlib.import_module(module_name)
    found = {}
    for name, methods in DOCUMENTED[module_name].items():
        thing = getattr(module, name)
        found[name] = parameters(thing)
        found |= {f"{name}.{each}": parameters(getattr(thing, each)) for each in methods.split()}
    return found


def method_signatures(node, role):
    return {name: parameters(getattr(node, name)) for name in NODE_METHODS[role].split()}


def shape(value, path=""):
    """The kind of value under each path of keys. `*` stands for any index, id or kernel."""
    kinds = {dict: "object", list: "list", tuple: "list", str: "text", bool: "boolean"}
    found = {path: None if value is None else kinds.get(type(value), "number")}
    members = []
    if isinstance(value, dict):
        is_table = re.search(r"/kernels/\w+$", path)
        members = [("*" if is_table or str(k).isdigit() else k, v) for k, v in value.items()]
    elif isinstance(value, list | tuple):
        members = [("*", member) for member in value]
    for key, member in members:
        for inner, kind in shape(member, f"{path}/{key}").items():
            found[inner] = found.get(inner) or kind
    return found


def lost_keys(topic, value):
    """The release's keys that `value` lacks, or under which it has another kind of value."""
    now = shape(value)

    def is_in_an_empty_list(path):
        heads = (path[: star.start()] for star in re.finditer(r"/\*", path))
        return any(now.get(head) == "list" and f"{head}/*" not in now for head in heads)

    return [
        path
        for path, kind in promised("json")[topic].items()
        if not (path in now and kind in (None, now[path])) and not is_in_an_empty_list(path)
    ]


def names_on_board(board_output):
    """Takes a function that runs code on a board. Gives the documented names that import there."""
    wanted = [
        (module, name)
        for module, names in DOCUMENTED.items()
        if module.startswith("device.")
        for name in names
    ]
    script = f"""
for module, name in {wanted}:
    try:
        exec("from %s import %s" % (module, name), {{}})
        print(module + "." + name)
    except ImportError:
        pass
"""
    return board_output(script).split()
