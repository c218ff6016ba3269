"""Whole steps, with their files and figures: 2 ranks against 1, and ten times the data.

Two lone ranks side by side, which exchange nothing, show the most that two cores can give.
"""

import json
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.launching import tomo_hpc
from benchmarks.speed.timing import row
from tomo_hpc import log, parallel
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.shots import Acquisition
from tomo_hpc.synthetic.stack_picks import stack_picks
from tomo_hpc.workflow.commands.synth import write_shots

HEAVY = ("enhance", "velocity-analysis", "migrate", "stack-tomography")


def traces(folder, density):
    earth = Earth(is_line=True, width=12000)
    write_shots(folder / "shots.sgy", earth, Acquisition.line(earth, density), 0)
    write_model(folder / "model.h5", earth.truth())
    return (
        "inputs: {gathers: {file: shots.sgy, bin_size: 25}, model: model.h5}\n"
        "steps: [condition, {enhance: {domain: shot}}, velocity-analysis, stack, migrate]"
    )


def picks(folder, density):
    write_picks(folder / "picks.h5", "stack_picks", stack_picks(Earth(), 200 / density**0.5))
    write_model(folder / "model.h5", Earth().start())
    return (
        "inputs: {stack_picks: picks.h5, model: model.h5}\n"
        "steps: [stack-tomography: {iterations: 4, damping: 0.05}]"
    )


def measure(folder, ranks):
    """The seconds of each step, and the peak MiB of a rank."""
    with tempfile.TemporaryDirectory() as output:
        tomo_hpc("run", folder / "flow.yaml", "--output", output, ranks=ranks).check_returncode()
        summary = json.loads((Path(output) / "summary.json").read_text())
    return {step["step"]: step["seconds"] for step in summary["steps"]}, summary["peak_mebibytes"]


def side_by_side(folder):
    """The same for the slower of two runs at once, on one rank each."""
    with ThreadPoolExecutor() as pool:
        return max(pool.map(measure, [folder] * 2, [1] * 2), key=lambda run: sum(run[0].values()))


def medians(runs):
    steps, peaks = zip(*runs)
    return {name: statistics.median(run[name] for run in steps) for name in steps[0]}, max(peaks)


def compare(folder, make):
    def prepare(density):
        with log.quietly():
            (folder / "flow.yaml").write_text(make(folder, density))

    prepare(1)
    measure(folder, 2)  # compiles
    small = measure(folder, 1)
    prepare(10)
    runs = [(measure(folder, 1), measure(folder, 2), side_by_side(folder)) for _ in range(3)]
    large, shared, apart = map(medians, zip(*runs))
    for step in (step for step in HEAVY if step in large[0]):
        one, two, lone = (steps[step] for steps, _ in (large, shared, apart))
        ratio = f"{one / two:.2f}× of {2 * one / lone:.2f}×: {lone / two / 2:.0%}"
        row(f"`{step}` on 2 ranks", "1 rank", f"{two:.3g} s", f"{one:.3g} s", ratio, "92%")
    (after, more), (before, less) = ((sum(steps.values()), peak) for steps, peak in (large, small))
    sizes = f"{after:.0f} s, {more} MiB", f"{before:.0f} s, {less} MiB"
    ratios = f"{after / before:.1f}×, {more / less:.1f}×"
    row(f"ten times the {make.__name__}", "the usual size", *sizes, ratios, "at most 11×")


if __name__ == "__main__":
    parallel.without_mpi()  # or mpirun would refuse to start from here
    for maker in (traces, picks):
        with tempfile.TemporaryDirectory() as scratch:
            compare(Path(scratch), maker)
