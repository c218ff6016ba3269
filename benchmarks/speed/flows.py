"""Whole commands on 2 ranks, against an earlier release, with the errors and memory of both.

RELEASE is a checkout of that release, and CASES the folder of the acceptance cases. The release
takes over twenty minutes for the 3D survey, so that runs once, after the others have compiled.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.cases import arguments_of, errors_of
from benchmarks.launching import command
from benchmarks.speed.timing import note, peer_path, speed_row, timed

OURS, AGAINST = Path(__file__).resolve().parents[2], "the last release"


class Run(NamedTuple):
    seconds: float
    migration_seconds: float | None


def run(source, cases, folder, name, *settings):
    with tempfile.TemporaryDirectory(dir=folder) as output:
        arguments = command(
            ["run", *arguments_of(cases, name, folder), *settings, "--output", output], 2
        )
        environment = os.environ | {"PYTHONPATH": str(source)}
        seconds, _ = timed(
            lambda: subprocess.run(
                arguments, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True
            )
        )
        summary = json.loads((Path(output) / "summary.json").read_text())
        errors = errors_of(cases, name, Path(output))
    steps = {step["step"]: step["seconds"] for step in summary["steps"]}
    who = "ours" if source == OURS else AGAINST
    note(f"{name}, {who}: {seconds:.1f} s, {summary['peak_mebibytes']} MiB, {errors}, {steps}")
    return Run(seconds, steps.get("migrate"))


def main(release, cases, folder):
    for name, flow in (("stack", "stack.yaml"), ("marmousi", "shots.yaml")):
        rounds = [
            [run(each, cases, folder, name).seconds for each in (OURS, release)] for _ in range(3)
        ]
        ours, theirs = map(statistics.mean, zip(*rounds[1:]))  # the first one compiles
        on = " on `marmousi`" * (name == "marmousi")
        speed_row(f"`{flow}`{on}, whole command", AGAINST, ours, theirs, 2)
    picking = run(OURS, cases, folder, "plain3d", "--set", "migrate.for_picking=true")
    ours, theirs = (run(each, cases, folder, "plain3d") for each in (OURS, release))
    speed_row("`shots.yaml` on `plain3d`, whole command", AGAINST, ours.seconds, theirs.seconds, 5)
    speed_row(
        "`migrate` on `plain3d` with `for_picking`: a quarter of the gathers",
        f"{AGAINST}'s `migrate`",
        picking.migration_seconds,
        theirs.migration_seconds,
        15,
    )


if __name__ == "__main__":
    if not (peer_path("release") and peer_path("cases")):
        note("whole flows are not timed: give RELEASE and CASES")
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        main(*(Path(peer_path(name)).resolve() for name in ("release", "cases")), Path(scratch))
