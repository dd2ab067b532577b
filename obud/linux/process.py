"""A file that touches no disk, many open files, and a child that does not outlive its parent."""

import ctypes
import os
import resource
import signal
from contextlib import suppress
from typing import BinaryIO

from obud.base.errors import ObudError

_libc = ctypes.CDLL(None, use_errno=True)
_CLOSE_ON_EXEC = _PR_SET_PDEATHSIG = 1


def file_in_memory(purpose: str) -> BinaryIO:
    """A file that lives in memory.

    Some builds of Python, such as conda's, lack `os.memfd_create`.
    """
    if (descriptor := _libc.memfd_create(b"obud", _CLOSE_ON_EXEC)) < 0:
        cause = os.strerror(ctypes.get_errno())
        raise ObudError(f"cannot hold {purpose} in memory: memfd_create says {cause}")
    return open(descriptor, "wb", buffering=0)


def die_with_parent() -> None:
    _libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def allow_many_files() -> None:
    """Raise the limit on open files as far as allowed. The usual 1,024 are too few for a fleet."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):  # A sandbox may forbid it, and set the limit itself.
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
