"""The flag that sends a command's work to a cluster."""

from roadtwin.options import option

RAY = option("--ray", metavar="ADDRESS", help="Spread the work over the Ray cluster at HOST:PORT, or auto.")
