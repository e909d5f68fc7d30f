"""`owl follow`"""

from typing import Annotated

import typer

from host_tools.cli.live_options import Ports, Udp
from host_tools.cli.messages import complain
from host_tools.cli.values import check_range


def command(
    ports: Ports = None,
    udp: Udp = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="How long, by the tags' clocks; by default until Ctrl-C."),
    ] = None,
    rate: Annotated[
        int, typer.Option(metavar="HZ", help="Fixes a second from each tag on USB.")
    ] = 50,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Also publish to mqtt://[USER@]HOST[:PORT][/PREFIX]."),
    ] = None,
) -> None:
    """Print each fix of tags on USB or Wi-Fi as a line of JSON."""
    from contextlib import ExitStack, suppress

    from host_tools.live.lines import as_json
    from host_tools.live.messages import Fix, Notice
    from host_tools.live.span import within
    from host_tools.live.stream import open_stream

    check_range("--seconds", seconds, 0, 1e9)
    with ExitStack() as stack:
        publisher = None
        if mqtt is not None:
            from host_tools.live.mqtt import publishing

            publisher = stack.enter_context(publishing(mqtt, complain))
        stream = stack.enter_context(open_stream(ports or (), udp, rate_hz=rate))
        with suppress(KeyboardInterrupt):
            for message in within(stream, seconds):
                if isinstance(message, Notice):
                    complain(message.text)
                    continue
                if isinstance(message, Fix):
                    print(as_json(message), flush=True)
                if publisher:
                    publisher.publish(message)
    if dropped := str(stream.drops):
        complain(f"messages dropped: {dropped}")
    if publisher and publisher.unsent:
        complain(f"{publisher.unsent} messages were not published")
