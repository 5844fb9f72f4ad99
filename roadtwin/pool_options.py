"""The flag that sends a command's work to a cluster."""

import click

from roadtwin.options import option

RAY = option("--ray", metavar="ADDRESS", help="Spread the work over the Ray cluster at HOST:PORT, or auto.")
LOCAL_WORKERS = option("--workers", type=click.IntRange(1), help="Local processes.  [default: one a core]")
