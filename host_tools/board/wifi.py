"""The Wi-Fi password, from the user to its file on the board. No message may hold it."""

import getpass
import os
import sys

from mpremote.transport import TransportError

from device.outputs.wifi import PASSWORD_FILE
from host_tools.board.connection import BoardError, Connection
from host_tools.errors import OwlError

PASSWORD_VARIABLE = "OWL_WIFI_PASSWORD"


def ask_password(ssid: str) -> str:
    """From the environment, or else from the terminal. It is empty for an open network."""
    password = os.environ.get(PASSWORD_VARIABLE)
    if password is None:
        if not sys.stdin.isatty():
            raise OwlError(
                f"there is no terminal to ask for the Wi-Fi password; set {PASSWORD_VARIABLE}, "
                "to nothing for an open network"
            )
        try:
            password = getpass.getpass(f"Password of {ssid!r}, or nothing for an open network: ")
        except EOFError:
            raise OwlError("no Wi-Fi password was given") from None
    if password and not (password.isprintable() and 8 <= len(password.encode()) <= 64):
        raise OwlError("a Wi-Fi password has 8 to 64 printable characters")
    return password


def check_firmware(board: Connection) -> None:
    try:
        board.run("from network import WLAN")
    except BoardError:
        raise OwlError(
            f"{board.port}: this MicroPython has no Wi-Fi; that takes an ESP32, or a Pico W or "
            "Pico 2 W with the firmware of that name"
        ) from None


def store_password(board: Connection, password: str) -> None:
    """Without a password, one that an earlier deploy has left is removed."""
    flash = board.transport
    if not password:
        if flash.fs_exists(PASSWORD_FILE):
            flash.fs_rmfile(PASSWORD_FILE)
        return
    try:
        flash.fs_writefile(PASSWORD_FILE, password.encode())
    except (TransportError, OSError):  # whose text may quote what was sent
        raise OwlError(
            f"{board.port}: could not write {PASSWORD_FILE}; check the cable and the free flash"
        ) from None
