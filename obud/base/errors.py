"""Failures that a user can mend. Each message is one line: the cause, then the fix."""

import os


class ObudError(Exception):
    """Something failed. The command exits with status 1."""

    exit_status = 1


class SettingsError(ObudError):
    """A setting or argument is wrong. The command exits with status 2."""

    exit_status = 2


class MissingExtra(ObudError, ImportError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, *extras: str) -> None:
        wanted = ",".join(extras)
        super().__init__(
            f"for {purpose}, install obud[{wanted}]: in a clone, pip install '.[{wanted}]'"
        )


def cause_of(error: OSError) -> str:
    """The system's words for an error, without a library's additions."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "timed out"
