"""What the host tools raise and warn with."""


class OwlError(Exception):
    """Bad input or a failed step. The message names the file or port, and the cause."""


class OwlWarning(UserWarning):
    """The work went on, but something was lost or is in doubt."""
