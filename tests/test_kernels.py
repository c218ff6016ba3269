"""Compiling kernels, and loading them from the cache."""

import subprocess
import sys

from tests.support import ENVIRONMENT, ROOT

PROGRAM = """
import numba, numpy as np
from tomo_hpc.kernels import anywhere, inlined, kernel
from tomo_hpc.kernels.vectors import LANES, load, store

@anywhere
def halved(value):
    return value / 2

@inlined
def shifted(value, by):
    return halved(value) + by

@kernel
def blank(count):
    if count < 0:
        raise ValueError(count)
    return np.zeros(count, np.float32)

@kernel
def outer(values, count):
    result = blank(count)
    store(result, 0, 3 - shifted(load(values, 0), 1))
    return result

values = np.arange(LANES, dtype=np.float32)
assert outer(values, LANES).tolist() == (2 - values / 2).tolist()
assert (halved(3), shifted(3, 1), len(blank(2))) == (1.5, 2.5, 2)
try:
    outer(values, -7)
except ValueError as error:
    assert error.args == (-7,)
else:
    raise AssertionError

# A user's own functions share numba's pieces with the kernels.
assert numba.njit(lambda count: np.zeros(count, np.float32).sum())(3) == 0
assert numba.cfunc("float64(float64)")(lambda value: 2 * value).ctypes(4.0) == 8
"""


def test_kernels_work_when_compiled_and_when_loaded_and_leave_numba_as_it_was(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    saved = []
    for _ in range(2):
        subprocess.run([sys.executable, tmp_path / "program.py"], env=environment, check=True)
        saved.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")})
    assert saved[0] and saved[0] == saved[1]
