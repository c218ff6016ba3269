"""What `tomo-hpc check` expects, against a real run on 2 ranks: the memory per rank, and the
core-seconds of each migration. It exits with 1 if memory is low, or a time is off by a factor of two.

.venv/bin/python -m benchmarks.estimates FLOW ...
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.launching import tomo_hpc


def checked(*arguments):
    check = [sys.executable, "-m", "tomo_hpc", "check", *arguments, "--ranks", "2"]
    return subprocess.check_output(check, text=True)


def estimated(*arguments):
    """MiB."""
    found = re.search(r"In all: ([\d.]+) ([MG])iB", checked(*arguments))
    return float(found[1]) * (1024 if found[2] == "G" else 1)


def measured(output):
    """MiB."""
    return json.loads((Path(output) / "summary.json").read_text())["peak_mebibytes"]


def core_seconds(flow, output):
    """For each migration that has a plan: its folder, the plan's and the run's."""
    for folder, hours in re.findall(r"(?s)Plan of (\S+).*?about (\S+) core-hours", checked(flow)):
        record = json.loads(Path(output, folder, "step.json").read_text())
        yield folder, 3600 * float(hours.replace(",", "")), 2 * record["section"]["seconds"]


if __name__ == "__main__":
    failed = False
    for flow in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as output:
            tomo_hpc("run", flow, "--output", output).check_returncode()
            expected, peak = estimated(flow), measured(output)
            print(f"{flow}: {expected:.0f} against {peak:.0f} MiB, {expected / peak - 1:+.0%}")
            failed |= expected < peak
            for folder, planned, taken in core_seconds(flow, output):
                print(f"  {folder}: {planned:.0f} against {taken:.0f} core-seconds")
                failed |= not 0.5 <= planned / taken <= 2
    sys.exit(failed)
