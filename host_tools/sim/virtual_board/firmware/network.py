"""The `network` module: a station that behaves as a Pico W's."""

import errno

from . import link, messages

STA_IF = 0
STAT_IDLE = 0
STAT_CONNECTING = messages.JOINING - messages.IDLE
STAT_GOT_IP = messages.JOINED - messages.IDLE
STAT_NO_AP_FOUND = messages.NO_NETWORK - messages.IDLE
STAT_WRONG_PASSWORD = messages.WRONG_PASSWORD - messages.IDLE


class WLAN:
    _is_active = False

    def __init__(self, interface: int = STA_IF) -> None:
        if interface != STA_IF:
            raise ValueError("the virtual board is no access point")

    def active(self, wanted: object = None) -> bool:
        if wanted is not None:
            WLAN._is_active = bool(wanted)
            if not wanted:
                self.disconnect()
        return WLAN._is_active

    def connect(self, ssid: str, key: str = "") -> None:
        if not WLAN._is_active:
            raise OSError(errno.EPERM)
        link.tell(messages.WIFI_JOIN, 0, (ssid + "\0" + key).encode()[: messages.MAX_DATA])

    def disconnect(self) -> None:
        link.tell(messages.WIFI_LEAVE)

    def status(self) -> int:
        return link.ask(messages.WIFI_STATUS) - messages.IDLE

    def isconnected(self) -> bool:
        return self.status() == STAT_GOT_IP

    def config(self, name: str) -> bytes:
        if name != "mac":
            raise ValueError("unknown config param")
        return b"\x02\x00\x00\x00\x00\x01"  # a locally administered address
