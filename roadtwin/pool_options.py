"""The flags that say where a command's jobs run."""

import os

from roadtwin.options import option

RAY = option("--ray", metavar="ADDRESS", help="Spread the work over the Ray cluster at HOST:PORT, or auto.")


def local_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
