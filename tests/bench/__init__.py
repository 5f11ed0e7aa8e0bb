"""`make bench`: the figures of docs/methods/speed.md, all from one run. The plant is simulated."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does
