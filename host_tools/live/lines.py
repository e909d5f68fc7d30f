"""Messages as JSON, as `owl follow` prints and publishes them."""

import json

from device.roles.advice import advise
from host_tools.live.messages import Fix, Health


def as_json(message: Fix | Health) -> str:
    """One line of ASCII. A fix's `reason` is the name of its code, or null if it is valid."""
    fields = message._asdict()
    if isinstance(message, Fix):
        fields["reason"] = advise(message.reason).name if message.reason else None
    else:
        fields["anchors"] = [anchor._asdict() for anchor in message.anchors]
    return json.dumps(fields)
