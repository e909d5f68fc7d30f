"""The tag, under the name by which users' programs import it."""

from device.roles.tag import Fix, Tag

__all__ = ("Fix", "Tag")
