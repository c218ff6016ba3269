"""Rays on one core: against Madagascar's sfrays3, and each symmetry against the one above it.

All shoot the same fan upwards through the same constant-gradient grid, at the same step. The
isotropic ones are checked against the closed form for the point at which each ray ends.
"""

import subprocess
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import note, peer_path, row, side_by_side, speed_row
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.medium import Rays

GRID = Grid(Axis(0.0, 100.0, 81), Axis(0.0, 100.0, 81), Axis(0.0, 50.0, 81))
GRADIENT = np.array([0.04, -0.03, 0.6])
SOURCE = np.array([4000.0, 4000.0, 3000.0])
AZIMUTHS, INCLINATIONS = np.linspace(0, 360, 500), np.linspace(130, 179, 200)


def velocity(points):
    return 1800 + points @ GRADIENT


def largest_error(ends, times):
    gradient = np.linalg.norm(GRADIENT)
    stretch = gradient**2 * ((ends - SOURCE) ** 2).sum(axis=1) / (2 * velocity(SOURCE))
    return np.abs(times - np.arccosh(1 + stretch / velocity(ends)) / gradient).max()


def ours(medium):
    tilt, turn = (np.radians(a.ravel()) for a in np.meshgrid(INCLINATIONS, AZIMUTHS, indexing="ij"))
    unit = np.column_stack(
        [np.sin(turn) * np.sin(tilt), -np.cos(turn) * np.sin(tilt), np.cos(tilt)]
    )
    position = np.tile(SOURCE, (len(unit), 1))
    slowness = unit / medium.rock(position).phase_velocity(unit)[:, None]
    return partial(medium.trace, Rays(position, slowness, np.full(len(unit), np.inf)))


def sfrays3(folder, step, azimuths, inclinations):
    """Rows of z, y, x and time."""
    options = (
        f"order=2 escvar=y nt={int(3 / step)} dt={step} na={azimuths} nb={inclinations} a0=0 "
        f"amax=360 b0={INCLINATIONS[0]} bmax={INCLINATIONS[-1]} xshot={SOURCE[0]} "
        f"yshot={SOURCE[1]} zshot={SOURCE[2]} --out={folder}/rays.bin"
    )
    with (folder / "vp.rsf").open() as given, (folder / "rays.rsf").open("w") as made:
        command = [peer_path("sfrays3"), *options.split()]
        subprocess.run(command, stdin=given, stdout=made, stderr=subprocess.DEVNULL, check=True)
    return np.fromfile(folder / "rays.bin", np.float32).reshape(-1, 4).astype(float)


def write_rsf(folder, model):
    model.vp.tofile(folder / "vp.bin")
    axes = (f"n{i}={a.count} d{i}={a.step} o{i}=0" for i, a in enumerate(GRID.axes[::-1], 1))
    storage = f'data_format=native_float esize=4 in="{folder}/vp.bin"'
    (folder / "vp.rsf").write_text(f"{' '.join(axes)} {storage}\n")


def main(folder):
    points = np.stack(np.meshgrid(*(axis.values for axis in GRID.axes), indexing="ij"), axis=-1)
    model = Model(GRID, velocity(points).astype(np.float32))
    medium = GridMedium.of(model)
    vti = GridMedium.of(replace(model, thomsen=(model.vp / 5e4, model.vp / 2e4)))
    tti = GridMedium.of(replace(vti.model, lean=(model.vp / 1e4, model.vp / -2e4)))
    actions = {"isotropic": ours(medium), "vti": ours(vti), "tti": ours(tti)}
    if peer_path("sfrays3"):
        write_rsf(folder, model)
        actions["sfrays3"] = partial(sfrays3, folder, medium.step, len(AZIMUTHS), len(INCLINATIONS))
        actions["start-up"] = partial(sfrays3, folder, medium.step, 1, 1)
    seconds, results = side_by_side(actions)
    ends, theirs = results["isotropic"][0], None
    error, steps = largest_error(ends.position, ends.time), ends.time.sum() / medium.step
    note(f"ours: {seconds['isotropic'] / steps * 1e9:.0f} ns a step, within {error * 1e3:.3f} ms")
    if "sfrays3" in results:
        theirs, found = seconds["sfrays3"] - seconds["start-up"], results["sfrays3"]
        their_error = largest_error(found[:, 2::-1], found[:, 3])
        note(f"sfrays3: {theirs / steps * 1e9:.0f} ns a step, within {their_error * 1e3:.1f} ms")
        assert error <= their_error < 2 * medium.step
    speed_row(
        "100,000 rays in 3D", "Madagascar `sfrays3 order=2`", seconds["isotropic"], theirs, 12
    )
    for own, other, most in (("vti", "isotropic", 2.5), ("tti", "vti", 1.6)):
        times = (f"{seconds[name]:.3g} s" for name in (own, other))
        slower = f"{seconds[own] / seconds[other]:.2f}× the time"
        row(
            f"{own.upper()} rays",
            f"our {other.replace('vti', 'VTI')} rays",
            *times,
            slower,
            f"at most {most}×",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
