"""The memory per rank that `tomo-hpc check` expects, against the peak of a real run on 2 ranks.

.venv/bin/python -m benchmarks.estimates FLOW ...
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.launching import tomo_hpc


def estimated(*arguments):
    """MiB."""
    check = [sys.executable, "-m", "tomo_hpc", "check", *arguments, "--ranks", "2"]
    found = re.search(r"In all: ([\d.]+) ([MG])iB", subprocess.check_output(check, text=True))
    return float(found[1]) * (1024 if found[2] == "G" else 1)


def measured(output):
    """MiB."""
    return json.loads((Path(output) / "summary.json").read_text())["peak_mebibytes"]


if __name__ == "__main__":
    for flow in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as output:
            tomo_hpc("run", flow, "--output", output).check_returncode()
            expected, peak = estimated(flow), measured(output)
        print(f"{flow}: {expected:.0f} against {peak:.0f} MiB, {expected / peak - 1:+.0%}")
