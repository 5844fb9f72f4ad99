"""The command line and the local launcher."""

import os

# Our matrices are small and our parallelism is by process, so NumPy's own threads would only get in the way.
# This must be set before NumPy is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
