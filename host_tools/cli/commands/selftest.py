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
        bool,
        typer.Option("--radio-only", help="Check the wiring, and the timing of the board's role."),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Check a board's firmware, results, speed and radio, and name the cause of a fault."""
    import json
    import sys
    from dataclasses import asdict

    from host_tools.board.checks import FAIL, Check
    from host_tools.board.configure import wiring
    from host_tools.board.connection import printable
    from host_tools.board.selftest import selftest
    from host_tools.cli.ticker import Ticker
    from host_tools.errors import OwlError

    if no_radio and radio_only:
        raise OwlError("--no-radio and --radio-only exclude each other")
    checks: list[Check] = []
    ticker = Ticker(sys.stderr if as_json else sys.stdout)

    def report(check: Check) -> None:
        checks.append(check)
        ticker.clear()
        if not as_json:
            print(printable(f"{check.verdict:5}{check.name:16}{check.words}"), flush=True)

    def advance(step: str, sent_bytes: int) -> None:
        ticker.show(f"{'...':5}{step:16}" + (f"{sent_bytes // 1024} KB sent" if sent_bytes else ""))

    try:
        figures = selftest(port, report, wiring(board, pins), not no_radio, not radio_only, advance)
    finally:
        ticker.clear()
    if as_json:
        loops = {name: asdict(each) for name, each in figures.items()}
        print(json.dumps({"checks": [check._asdict() for check in checks], "loops": loops}))
    if failed := [check for check in checks if check.verdict == FAIL]:
        raise OwlError(printable(f"{port}: {failed[0].name}: {failed[0].words}"))
