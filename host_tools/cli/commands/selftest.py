"""`owl selftest`"""

from typing import Annotated

import typer

from host_tools.cli.board_options import Pins, Port, Preset


def command(
    port: Port,
    board: Preset = None,
    pins: Pins = None,
    no_radio: Annotated[
        bool, typer.Option("--no-radio", help="Check only the firmware and the loops.")
    ] = False,
    radio_only: Annotated[
        bool, typer.Option("--radio-only", help="Check only the firmware and the wiring.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Check a board's firmware, results, speed and radio, and name the cause of a fault."""
    import json
    from dataclasses import asdict

    from host_tools.board.configure import wiring
    from host_tools.board.connection import printable
    from host_tools.board.selftest import FAIL, Check, selftest
    from host_tools.errors import OwlError

    if no_radio and radio_only:
        raise OwlError("--no-radio and --radio-only exclude each other")
    checks: list[Check] = []

    def report(check: Check) -> None:
        checks.append(check)
        if not as_json:
            print(printable(f"{check.verdict:5}{check.name:16}{check.words}"), flush=True)

    figures = selftest(port, report, wiring(board, pins), not no_radio, not radio_only)
    if as_json:
        loops = {name: asdict(each) for name, each in figures.items()}
        print(json.dumps({"checks": [check._asdict() for check in checks], "loops": loops}))
    if failed := [check for check in checks if check.verdict == FAIL]:
        raise OwlError(printable(f"{port}: {failed[0].name}: {failed[0].words}"))
