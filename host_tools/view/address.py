"""Where the map is served, and the names under which it answers."""

import errno
import ipaddress
import os
import re
import socket

from host_tools.errors import OwlError

LOOPBACK, USUAL_PORT = "127.0.0.1", 7451
_SPARE_PORTS = 20
_HOST_AND_PORT = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?", re.IGNORECASE)


class Address:
    """Listens on `text`: HOST, PORT or both. Without a port it takes the first free usual one."""

    def __init__(self, text: str | None) -> None:
        match = _HOST_AND_PORT.fullmatch(
            f"{LOOPBACK}:{text.lstrip(':')}"
            if text and text.lstrip(":").isdigit()
            else text or LOOPBACK
        )
        if not match or int(match[3] or 0) > 0xFFFF:
            raise OwlError(f"--listen {text!r}: expected HOST, PORT or HOST:PORT, such as 8000")
        self._host = (match[1] or match[2]).lower()
        ports = [int(match[3])] if match[3] else range(USUAL_PORT, USUAL_PORT + _SPARE_PORTS)
        family = socket.AF_INET6 if match[1] else socket.AF_INET
        for port in ports:
            try:
                self.socket = socket.create_server((self._host, port), family=family)
                break
            except (OSError, TypeError) as error:
                if port == ports[-1] or getattr(error, "errno", 0) != errno.EADDRINUSE:
                    place = f"{self._host} port {port}"
                    raise OwlError(f"cannot serve the map on {place}: {_cause(error)}") from None
        bound, self.port = self.socket.getsockname()[:2]
        self._ip = ipaddress.ip_address(bound)
        self.own_name = socket.gethostname().lower().removesuffix(".local")

    @property
    def is_everywhere(self) -> bool:
        return self._ip.is_unspecified

    @property
    def url(self) -> str:
        host = self._host
        if self.is_everywhere:
            host = LOOPBACK if self._ip.version == 4 else "::1"
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    def is_ours(self, host_header: str, reached_ip: str) -> bool:
        """A web page can point a name of its own at this computer, and then read the map.

        The port is not compared, because a tunnel changes it.
        """
        if not (match := _HOST_AND_PORT.fullmatch(host_header)):
            return False
        names = {"localhost", LOOPBACK, "::1", self._host, reached_ip}
        if not self._ip.is_loopback:
            names |= {self.own_name, f"{self.own_name}.local"}
        return (match[1] or match[2]).lower().removesuffix(".") in names

    def close(self) -> None:
        self.socket.close()


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        return "that port is in use; choose another with --listen"
    if number == errno.EACCES:
        return os.strerror(number)
    return "that is not a name or address of this computer"
