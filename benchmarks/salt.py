"""Stack tomography of a sharp salt pillow, from noisy picks and a 1D start, with no options.

.venv/bin/python -m benchmarks.salt [--line] [--exact] [--spacing 300] [--options "{misfit: rays}"]

It follows the synthetic example of Bakulin et al. (2021). `scale.py` has that example's size.
"""

import argparse
import tempfile
import time
from pathlib import Path

from tests.methods import salt_earth
from tests.support import run_here
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model


def main(folder, arguments):
    grid = salt_earth.grid_of(arguments.line)
    picks, start = salt_earth.picks_of(grid, arguments.spacing), salt_earth.start(grid)
    picks = picks if arguments.exact else salt_earth.noisy(picks, arguments.seed)
    write_csv(folder / "picks.csv", [picks.columns()])
    write_model(folder / "start.h5", start)
    clock = time.process_time()
    output = run_here(
        folder,
        "inputs: {model: start.h5, stack_picks: picks.csv}\n"
        f"steps: [stack-tomography: {arguments.options}]",
    )
    print(f"{len(picks):,} picks, {time.process_time() - clock:.0f} s of CPU")
    for name, model in (("start", start), ("result", read_model(output / "model.h5"))):
        print(
            "{}: {velocity:.1%} in all, {overburden:.1%} above the salt, {salt:.0f} m/s in it, "
            "{depth:.0f} m at the last reflector".format(name, **salt_earth.errors(model))
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--line", action="store_true", help="only the line over the crest")
    parser.add_argument("--exact", action="store_true", help="add no noise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--spacing", type=float, default=300, help="between picks (m)")
    parser.add_argument("--options", default="{}", help="of the step, in YAML")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args())
