"""All comparisons of speed, each in a process of its own.

make bench [SFRAYS3=PATH] [SUVELAN=PATH] [SUKDMIG2D=PATH] [RELEASE=PATH] [CASES=PATH]
           [PARTS="rays solver"]
"""

import os
import subprocess
import sys

from tomo_hpc.parallel import local_mpi

PARTS = ("rays", "solver", "scans", "kirchhoff", "beams", "scaling", "startup", "flows")

print("| Work | Against | Ours | Theirs | Ratio | Goal |\n|---|---|---|---|---|---|", flush=True)
peaks = {}
for part in sys.argv[1:] or PARTS:
    child = subprocess.Popen([sys.executable, "-m", f"benchmarks.speed.{part}"], env=local_mpi())
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{part} failed")
    peaks[part] = f"{usage.ru_maxrss / 1024:.0f}"
print("\nLargest process (MiB):", ", ".join(f"{part} {peak}" for part, peak in peaks.items()))
