"""Runs that are too long for the tests. Start each from the top of the checkout, with `python -m`."""

import os

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(name, "1")
