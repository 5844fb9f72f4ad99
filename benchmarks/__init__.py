"""Run each as `python -m benchmarks.NAME` from a checkout, on an idle machine. docs/results/ has the figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
