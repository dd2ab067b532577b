"""Stands in for what chrony tells the kernel, since a test may not set the host's clock."""

import subprocess

from tests.support.live import tool

SOURCE = """
#include <stdlib.h>
#include <sys/timex.h>
extern "C" int adjtimex(struct timex *timex) noexcept {
    timex->status = 0;
    timex->maxerror = atol(getenv("MAXERROR_US"));
    return TIME_OK;
}
"""


def kernel_bound(folder, error_ms):
    """Variables under which a process reads that its clock is set, and right within `error_ms`."""
    library = folder / "adjtimex.so"
    if not library.exists():
        command = [tool("g++"), "-shared", "-fPIC", "-xc++", "-o", library, "-"]
        subprocess.run(command, input=SOURCE, text=True, check=True)
    return {"LD_PRELOAD": str(library), "MAXERROR_US": str(round(error_ms * 1000))}
