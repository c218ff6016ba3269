"""The acceptance flows on 2 ranks, scored against their truth.

.venv/bin/python benchmarks/cases.py CASES_FOLDER [FLOW ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from enhancement_3d import tomo_hpc

# Each flow's case and box, and the velocity (%) and depth (m) errors that it should not exceed.
FLOWS = {
    "stack": ("lens3d", "core", 1.3, 9),
    "stack_noisy": ("lens3d", "core", 2.2, 16),
    "rmo": ("lens3d", "core", 1.2, 8),
    "rmo_near_offset": ("lens3d", "core", 1.4, 10),
    "rmo_floating_datum": ("lens3d", "core", 2.0, 15),
    "line": ("lens2d", "core", 2.2, 14),
    "marmousi_stack": ("marmousi2", "whole", 3.1, 16),
    "marmousi_rmo": ("marmousi2", "whole", 2.3, 11),
}


def row(cases, flow):
    case, box, percent, metres = FLOWS[flow]
    with tempfile.TemporaryDirectory() as output:
        start = time.perf_counter()
        tomo_hpc("run", cases / "flows" / f"{flow}.yaml", "--output", output).check_returncode()
        seconds = time.perf_counter() - start
        command = [
            sys.executable,
            cases / "score.py",
            f"{output}/model.h5",
            cases / case / "truth.h5",
        ]
        score = json.loads(subprocess.check_output(command))[box]
    velocity, depth = score["vp_rms_percent"], score["depth_rms_m"]
    verdict = "" if velocity <= percent and depth <= metres else " (missed)"
    found, wanted = f"{velocity:.2f}%, {depth:.1f} m", f"{percent}%, {metres} m{verdict}"
    return f"| `{flow}` | {found} | {wanted} | {seconds:.0f} s |"


if __name__ == "__main__":
    for name in sys.argv[2:] or FLOWS:
        print(row(Path(sys.argv[1]), name), flush=True)
