"""Layered tomography under a tilted layer: with its tilt given, inverted, and left out.

.venv/bin/python -m benchmarks.tilts [--noise METRES] [--keep DIR]

The picks owe nothing to the package's rays. They follow from Fermat's principle in three curved
layers, as migration at one velocity would image them. It exits with 1 if a tilted run misses a layer's
vp by 0.5%, its δ by 0.01 or its ε by 0.015, or if one without the tilt is 1% off and raises no doubt.
"""

import argparse
import json
import sys
import tempfile
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import yaml
from scipy.interpolate import CubicSpline

from benchmarks.launching import tomo_hpc
from tests.support import axis_towards, linear_model, points_of, tilted_time
from tomo_hpc.data.grid import Axis, Grid, direction
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model

GRID = Grid(Axis(0.0, 100.0, 81), Axis(0.0, 100.0, 81), Axis(0.0, 20.0, 161))
MIGRATION_VELOCITY = 2350.0
BASES = {
    "A": lambda x, y: 720 + 45 * np.sin(x / 1400) * np.cos(y / 1900),
    "B": lambda x, y: 1650 + 0.03 * (x - 4000) + 70 * np.cos((x + y) / 2100),
    "C": lambda x, y: 2400 - 0.02 * (y - 4000) + 80 * np.sin((x - y) / 2400),
}
WELLS = np.array([[2400.0, 2900], [5500, 2500], [4100, 4300], [5200, 5700]])
# The middle layer's tilt and azimuth, and how far off the start is where they are inverted.
TILTS = [((0, 0), None), ((15, 320), (12, 25)), ((35, 200), (-12, 25)), ((50, 115), (12, -25))]
LIMITS = 0.005, 0.01, 0.015


def rocks_of(tilt):
    """Rows of vp, δ, ε, tilt and azimuth."""
    return [(2100, 0.03, 0.07, 0, 0), (2600, 0.1, 0.2, *tilt), (3100, 0, 0, 0, 0)]


def slowness_in(velocity, delta, epsilon, tilt, azimuth):
    """A function that gives the slowness vectors of straight ways (n, 3) in this rock."""
    squares, axis = np.linspace(0, 1, 21), axis_towards(tilt, azimuth)
    ways = np.column_stack([np.sqrt(1 - squares), 0 * squares, np.sqrt(squares)])
    group = CubicSpline(squares, tilted_time(ways, velocity, delta, epsilon, 0, 0))

    def slowness(way):
        unit = way / np.linalg.norm(way, axis=1, keepdims=True)
        cosine = (unit @ axis)[:, None]
        return group(cosine**2) * unit + 2 * cosine * group(cosine**2, 1) * (axis - cosine * unit)

    return slowness


def misses(unknowns, gathers, halves, rocks):
    """What must vanish, in seconds or for each kilometre, and the normal of the image.

    The unknowns are the image's depth, the midpoint, and the x and y where the ray meets each base.
    """
    layers = [*range(len(rocks)), *reversed(range(len(rocks)))]
    bases = [list(BASES.values())[min(pair)] for pair in pairwise(layers)]
    image, midpoint = np.column_stack([gathers, unknowns[:, 0]]), unknowns[:, 1:3]
    source, receiver = (np.pad(midpoint + s * halves, [(0, 0), (0, 1)]) for s in (-1, 1))
    spots = np.split(unknowns[:, 3:], len(bases), axis=1)
    corners = (np.column_stack([spot, base(*spot.T)]) for spot, base in zip(spots, bases))
    ways = np.diff([source, *corners, receiver], axis=0)
    slownesses = np.array([rocks[layer](way) for layer, way in zip(layers, ways)])
    snell = []
    for jump, spot, base in zip(np.diff(slownesses, axis=0), spots, bases):
        dip = np.column_stack([base(*(spot + e).T) - base(*(spot - e).T) for e in np.eye(2) / 2])
        snell.append(jump[:, :2] + jump[:, 2:] * dip)
    legs = np.array([source - image, receiver - image])
    lengths = np.linalg.norm(legs, axis=2, keepdims=True)
    normal = (legs / lengths).sum(axis=0)
    time = (slownesses * ways).sum(axis=(0, 2)) - lengths.sum(axis=(0, 2)) / MIGRATION_VELOCITY
    slope = (slownesses[-1] - slownesses[0] - normal / MIGRATION_VELOCITY)[:, :2]
    return np.column_stack([time, 1000 * np.column_stack([slope, *snell])]), normal


def picks_of(name, rocks):
    """Columns of RMO picks along three azimuths, by Newton's method."""
    lines, depth = np.arange(1000.0, 7001, 400), BASES[name](4000, 4000)
    rows = product(lines, lines, np.arange(100, 1.7 * depth, 400), (10.0, 70, 130))
    x, y, offset, azimuth = np.array(list(rows)).T
    gathers, halves = np.column_stack([x, y]), offset[:, None] / 2 * direction(azimuth)
    spots = (gathers + share * halves for share in np.linspace(-1, 1, 2 * len(rocks) + 1)[1:-1])
    unknowns = np.column_stack([depth + 0 * x, gathers, *spots])
    for _ in range(12):
        miss, normal = misses(unknowns, gathers, halves, rocks)
        moved = (unknowns + 0.01 * way for way in np.eye(unknowns.shape[1]))
        jacobian = np.stack([misses(own, gathers, halves, rocks)[0] - miss for own in moved], -1)
        step = np.linalg.solve(jacobian / 0.01, miss[..., None])[..., 0]
        unknowns -= step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 300, 1)
    dzdx, dzdy = -normal.T[:2] / normal.T[2]
    columns = {"horizon": np.full(len(x), name), "x": x, "y": y, "offset": offset}
    columns |= {"azimuth": azimuth, "z": unknowns[:, 0], "dzdx": dzdx, "dzdy": dzdy}
    ends = np.abs(unknowns[:, 1:3] - 4000) + np.abs(halves)
    kept = (np.abs(miss).max(axis=1) < 1e-6) & (ends.max(axis=1) < 3950)
    return {key: values[kept] for key, values in columns.items()}


def write_earth(folder, tilt, noise):
    rocks, random = [slowness_in(*rock) for rock in rocks_of(tilt)], np.random.default_rng(0)
    parts = [picks_of(name, rocks[: number + 1]) for number, name in enumerate(BASES)]
    noisy = [part | {"z": random.normal(part["z"], noise)} for part in parts]
    write_csv(folder / "rmo.csv", noisy)
    rows = [(f"W{x:.0f}", name, x, y, f(x, y)) for x, y in WELLS for name, f in BASES.items()]
    names = "well", "horizon", "x", "y", "z"
    write_csv(folder / "wells.csv", [dict(zip(names, map(np.array, zip(*rows))))])
    write_model(folder / "start.h5", linear_model(GRID, MIGRATION_VELOCITY))


def inverted(folder, name, middle):
    """The model and the doubts of a run whose middle layer has these further options."""
    free = {"gradient": 0, "invert": ["velocity", "delta", "epsilon"]}
    layers = [
        {"base": "A", "velocity": 2200} | free,
        {"base": "B", "velocity": 2750, "delta": 0.04, "epsilon": 0.04} | free | middle,
        {"base": "C", "velocity": 2900, "gradient": 0},
    ]
    inputs = {"model": "start.h5", "rmo_picks": "rmo.csv", "wells": "wells.csv"}
    flow = {"output": name, "inputs": inputs, "steps": [{"rmo-tomography": {"layers": layers}}]}
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(flow))
    tomo_hpc("run", path).check_returncode()
    [step] = json.loads((folder / name / "summary.json").read_text())["steps"]
    return read_model(folder / name / "model.h5"), step["doubts"]


def errors_of(model, tilt):
    """The worst layer's rms error of vp, and mean errors of δ and ε, under the middle half."""
    x, y, z = np.moveaxis(points_of(GRID), -1, 0)
    levels, found = [0 * z, *(base(x, y) for base in BASES.values())], []
    for top, base, (vp, *thomsen, _, _) in zip(levels, levels[1:], rocks_of(tilt)):
        box = (
            (np.maximum(abs(x - 4000), abs(y - 4000)) <= 2000) & (z > top + 150) & (z < base - 150)
        )
        means = (field[box].mean() - true for field, true in zip(model.thomsen, thomsen))
        found.append([np.sqrt(np.mean((model.vp[box] / vp - 1) ** 2)), *means])
    return np.abs(found).max(axis=0)


def rows_of(folder, tilt, error):
    """Prints them, and returns whether any run failed."""
    runs, failed = {"left out": {}}, False
    if error:
        free = {"invert": ["velocity", "delta", "epsilon", "tilt", "tilt_azimuth"]}
        runs["given"] = {"tilt": tilt[0], "tilt_azimuth": tilt[1]}
        runs["inverted"] = {"tilt": tilt[0] + error[0], "tilt_azimuth": tilt[1] + error[1]} | free
    for name, middle in runs.items():
        model, doubts = inverted(folder, name.replace(" ", "_"), middle)
        errors, fields = errors_of(model, tilt), model.stored_fields()
        axis = [fields[key][40, 40, 60] % 360 for key in ("tilt", "tilt_azimuth") if key in fields]
        cells = "{}° towards {}°".format(*tilt), name, "{:.2%}, δ {:.4f}, ε {:.4f}".format(*errors)
        print(
            "|", " | ".join([*cells, ", ".join(f"{a:.1f}°" for a in axis), ", ".join(doubts)]), "|"
        )
        if error and not middle:
            failed |= errors[0] > 0.01 and not doubts
        else:
            failed |= bool(doubts) or any(errors > LIMITS)
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", type=float, default=2.0, help="of the picks' depths (m)")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    given, status = parser.parse_args(), 0
    print("| Earth | Its tilt is | Errors | The model's axis | Doubts |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for tilt, error in TILTS:
            (folder := Path(given.keep or scratch, f"tilt{tilt[0]}")).mkdir(parents=True)
            write_earth(folder, tilt, given.noise)
            status |= int(rows_of(folder, tilt, error))
    sys.exit(status)
