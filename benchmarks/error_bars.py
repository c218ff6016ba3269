"""The deviations of `uncertainty` against true errors, as the table of docs/results.md.

.venv/bin/python -m benchmarks.error_bars [CASES_FOLDER]

The 3D synthetic gets ten draws of noise: 1% on its velocities, and 5% of multiples.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.cases import FLOWS
from benchmarks.launching import tomo_hpc
from tests.support import case_flow, depth_errors
from tomo_hpc import parallel
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks


def compared(folder, flow, truth):
    """The errors and the deviations of depth where rays pass, within the truth's extent."""
    (folder / "flow.yaml").write_text(flow + "  - uncertainty\n")
    with tempfile.TemporaryDirectory() as output:
        tomo_hpc("run", folder / "flow.yaml", "--output", output).check_returncode()
        model = read_model(Path(output, "model.h5"))
    inside = truth.grid.covers(model.grid.frame.to_map(model.grid.surface_points()))
    covered = model.covered & inside[..., None] & (model.grid.z.values <= truth.grid.z.end)
    return np.array([depth_errors(model, truth.on(model.grid))[covered], model.depth_std[covered]])


def row(name, found):
    error, deviation = np.sqrt(np.mean(found**2, axis=1))
    within = np.mean(np.abs(found[0]) <= 2 * found[1])
    cells = f"{within:.0%}", f"{deviation:.1f} m", f"{error:.1f} m", f"{deviation / error:.1f}"
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def noise_draws(folder):
    earth = Earth()
    picks = stack_picks(earth, 300)
    write_model(folder / "start.h5", earth.start())
    for random in map(np.random.default_rng, range(10)):
        factor = random.normal(1, 0.01, len(picks)) * np.where(
            random.random(len(picks)) < 0.05, 0.85, 1
        )
        write_picks(folder / "picks.h5", "stack_picks", replace(picks, vnmo=picks.vnmo * factor))
        flow = "inputs: {model: start.h5, stack_picks: picks.h5}\nsteps:\n  - stack-tomography\n"
        yield compared(folder, flow, earth.truth())


if __name__ == "__main__":
    parallel.without_mpi()  # or mpirun would refuse to start from here
    print(
        "| Case | Within two deviations | rms deviation | rms error | Ratio |\n|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        row("3D synthetic, 10 draws of noise", np.hstack(list(noise_draws(Path(scratch)))))
        for cases in map(Path, sys.argv[1:]):
            for name in ("stack_noisy", "stack", "rmo", "line", "marmousi_stack"):
                truth = read_model(cases / FLOWS[name][0] / "truth.h5")
                row(f"`{name}`", compared(Path(scratch), case_flow(cases, name), truth))
