"""Rays per second on one core, beside Madagascar's sfrays3 if its binary is given.

Both shoot the same fan upwards through the same constant-gradient grid, and both are checked
against the closed form for the point at which each ray ends.

    .venv/bin/python benchmarks/rays.py [--sfrays3 PATH]
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.medium import Rays

GRID = Grid(Axis(0.0, 100.0, 81), Axis(0.0, 100.0, 81), Axis(0.0, 50.0, 81))
GRADIENT = np.array([0.04, -0.03, 0.6])
SOURCE = np.array([4000.0, 4000.0, 3000.0])
AZIMUTHS, INCLINATIONS = np.linspace(0, 360, 500), np.linspace(130, 179, 200)
RAYS = len(AZIMUTHS) * len(INCLINATIONS)
REPEATS = 5


def velocity(points):
    return 1800 + points @ GRADIENT


def largest_error(ends, times):
    gradient = np.linalg.norm(GRADIENT)
    stretch = gradient**2 * ((ends - SOURCE) ** 2).sum(axis=1) / (2 * velocity(SOURCE))
    return np.abs(times - np.arccosh(1 + stretch / velocity(ends)) / gradient).max()


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def ours(medium):
    inclination, azimuth = (a.ravel() for a in np.meshgrid(INCLINATIONS, AZIMUTHS, indexing="ij"))
    tilt, turn = np.radians(inclination), np.radians(azimuth)
    unit = np.column_stack(
        [np.sin(turn) * np.sin(tilt), -np.cos(turn) * np.sin(tilt), np.cos(tilt)]
    )
    starts = Rays(np.tile(SOURCE, (RAYS, 1)), unit / velocity(SOURCE), np.full(RAYS, np.inf))
    seconds, (ends, _) = timed(lambda: medium.trace(starts))
    return seconds, largest_error(ends.position, ends.time), ends.time.sum() / medium.step


def peer(binary, model, step, folder):
    """Its start-up, measured with a single ray, is taken off its time."""
    model.vp.tofile(folder / "vp.bin")
    axes = " ".join(
        f"n{i}={a.count} d{i}={a.step} o{i}=0" for i, a in enumerate(GRID.axes[::-1], 1)
    )
    (folder / "vp.rsf").write_text(
        f'{axes} data_format=native_float esize=4 in="{folder}/vp.bin"\n'
    )

    def run(azimuths, inclinations):
        options = (
            f"order=2 escvar=y nt={int(3 / step)} dt={step} na={azimuths} nb={inclinations} a0=0 "
            f"amax=360 b0={INCLINATIONS[0]} bmax={INCLINATIONS[-1]} xshot={SOURCE[0]} "
            f"yshot={SOURCE[1]} zshot={SOURCE[2]} --out={folder}/rays.bin"
        )
        with (folder / "vp.rsf").open() as given, (folder / "rays.rsf").open("w") as made:
            command = [binary, *options.split()]
            subprocess.run(command, stdin=given, stdout=made, stderr=subprocess.DEVNULL, check=True)

    start_up, _ = timed(lambda: run(1, 1))
    seconds, _ = timed(lambda: run(len(AZIMUTHS), len(INCLINATIONS)))
    z, y, x, times = np.fromfile(folder / "rays.bin", np.float32).reshape(-1, 4).T.astype(float)
    return seconds - start_up, largest_error(np.column_stack([x, y, z]), times), times.sum() / step


def report(name, runs):
    seconds = statistics.median(run[0] for run in runs)
    _, error, steps = runs[0]
    print(
        f"{name:18} {RAYS / seconds:9,.0f} rays/s {seconds / steps * 1e9:6.0f} ns/step"
        f"   largest error {error * 1e3:.4f} ms"
    )
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sfrays3", type=Path, help="built with -O3 -march=native")
    binary = parser.parse_args().sfrays3
    points = np.stack(np.meshgrid(*(axis.values for axis in GRID.axes), indexing="ij"), axis=-1)
    model = Model(GRID, velocity(points).astype(np.float32))
    medium = GridMedium.of(model)
    print(
        f"{RAYS:,} rays, step {medium.step} s; first call, with any compiling: {ours(medium)[0]:.1f} s"
    )
    own, others = [], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(REPEATS):
            own.append(ours(medium))
            if binary:
                others.append(peer(binary, model, medium.step, Path(folder)))
    seconds = report("tomo-hpc", own)
    if binary:
        print(f"ratio at the same step: {report('sfrays3 order=2', others) / seconds:.1f}x")
    else:
        print("sfrays3 order=2    not run")


if __name__ == "__main__":
    main()
