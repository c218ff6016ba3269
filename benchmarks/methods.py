"""The methods on one synthetic line, from the same wrong model, as the noise rises.

.venv/bin/python -m benchmarks.methods
"""

import json
import tempfile
from pathlib import Path

from benchmarks.launching import tomo_hpc
from tomo_hpc.formats.models import read_model
from tomo_hpc.synthetic.earth import Earth

STACK = "velocity-analysis, stack, pick-stack, stack-tomography"
METHODS = {"stack": STACK, "enhance + stack": f"enhance, {STACK}"} | {
    name: f"migrate, pick-rmo, {{rmo-tomography: {{reference: {name}}}}}"
    for name in ("invariant", "near-offset", "floating-datum")
}
METHODS["semblance"] = "semblance-tomography"


def score(folder, steps):
    flow = folder / "flow.yaml"
    flow.write_text(
        f"inputs: {{gathers: shots.sgy, model: start.h5}}\nsteps: [{steps}]\noutput: out"
    )
    if tomo_hpc("run", flow).returncode:
        return "failed"
    seconds = sum(
        step["seconds"] for step in json.loads((folder / "out/summary.json").read_text())["steps"]
    )
    return f"{Earth(is_line=True).error(read_model(folder / 'out/model.h5')):.1%}, {seconds:.0f} s"


if __name__ == "__main__":
    print("| Signal to noise |", " | ".join(METHODS), "|")
    with tempfile.TemporaryDirectory() as scratch:
        for snr in (-17, -20, -23):
            tomo_hpc("synth", "2d", "--snr", snr, "--output", scratch).check_returncode()
            scores = (score(Path(scratch), steps) for steps in METHODS.values())
            print(f"| {snr} dB |", " | ".join(scores), "|", flush=True)
