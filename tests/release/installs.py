"""The ways in which a board gets Owl."""

import shutil

from tests.boards import mpremote
from tests.release.checkout import STORED

DEPLOYS = {
    "tag": "--board pico --tag",
    "anchor": "--board stm32f4discovery --anchor 3 --site {0}/site.toml --config {0}/room.json",
    "full-tag": "--tag --site {0}/calibrated.toml --imu --barometer --mavlink --watchdog-ms 8000",
}


def deploy_arguments(kind, board):
    return ["deploy", "--port", board.port, *(w.format(STORED) for w in DEPLOYS[kind].split())]


def install_sources(board, route, checkout, scratch):
    """As docs/manual/boards.md says, with stock mpremote alone. The route is `mip` or `cp`."""
    if route == "mip":
        mpremote(board, "mip", "install", "./package.json", cwd=checkout)
    else:
        clean = shutil.ignore_patterns("__pycache__")
        shutil.copytree(checkout / "device", scratch / "device", ignore=clean)
        mpremote(board, "cp", "-r", "device", ":", cwd=scratch)
    mpremote(board, "cp", "boot.py", "main.py", ":", cwd=checkout)
