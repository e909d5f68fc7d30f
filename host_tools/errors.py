"""What the host tools raise and warn with."""


class OwlError(Exception):
    """Bad input or a failed step. The message names the file or port, and the cause."""


class OwlWarning(UserWarning):
    """The work went on, but something was lost or is in doubt."""


def explained(error: Exception) -> str:
    """The error in the form "file: cause", without an OSError's number."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
