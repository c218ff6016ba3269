"""Kirchhoff depth migration on one core, against Seismic Unix's sukdmig2d and PyLops.

All sum a fixed spread into the same image at full aperture, and must find its two reflectors.
Traveltime tables are not timed. Ours and sukdmig2d's times include reading and filtering traces.
"""

import subprocess
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import Mock

import numpy as np
from scipy.signal import hilbert

from benchmarks.speed.timing import peer_path, read_su, side_by_side, speed_row, write_su
from tomo_hpc import log
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.imaging.defaults import resolve
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.teamwork import migrate
from tomo_hpc.imaging.traveltimes import Traveltimes, compute_tables
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.synthetic.shots import ricker
from tomo_hpc.workflow.inputs.products import Products

VELOCITY, FREQUENCY, DEPTHS = 2500.0, 22.0, (1200.0, 2400.0)
TIME, X, Z = Axis(0.0, 0.004, 1000), Axis(0.0, 10.0, 401), Axis(0.0, 5.0, 600)
SHOTS, CHANNELS = np.arange(0.0, 4001, 200), np.arange(0.0, 4001, 20)
SOURCES, RECEIVERS = SHOTS.repeat(len(CHANNELS)), np.tile(CHANNELS, len(SHOTS))


def ours(folder):
    gathers = Products({"gathers": GathersInput(file=folder / "in.su", units="m")})["gathers"]
    grid = Grid(X, Axis(0.0, 1.0, 1), Z)
    model = Model(grid, np.full(grid.shape, VELOCITY, np.float32))
    widest = {"aperture": 1e4, "max_dip": 85, "max_angle": 85, "max_offset": 4001}
    options = MigrateOptions(grid=(X.step, Z.step), depth=Z.end, offsets=1, **widest)
    period = 1 / FREQUENCY
    migration = Migration(gathers, model, resolve(options, gathers, model, period), period)
    assert migration.grid.shape == grid.shape
    layout = migration.table_layout()
    tables = Traveltimes(layout, np.empty(layout.shape, np.float32))
    for node, table in compute_tables(model, layout):
        tables.slowness[node] = table

    def image():
        runs = {}
        destination = Mock(store=runs.__setitem__, restore_sum=lambda *_: 0)
        migrate(migration, tables, np.zeros(migration.blocks.run_count, bool), destination)
        return np.concatenate([runs[first] for first in sorted(runs)])

    return image


def sukdmig2d(folder):
    x, z = Axis(0.0, 40.0, 101), Axis(0.0, 20.0, 151)
    distances = np.hypot((x.values[:, None] - x.values)[..., None], z.values)
    (distances / VELOCITY).astype(np.float32).tofile(folder / "times")
    options = (
        f"infile=in.su outfile=out.su ttfile=times fzt=0 nzt={z.count} dzt={z.step} fxt=0 "
        f"nxt={x.count} dxt={x.step} fs=0 ns={x.count} ds={x.step} dxm={X.step} dzo={Z.step} "
        f"nzo={Z.count} dxo={X.step} nxo={X.count} aperx=4000 angmax=85 v0={VELOCITY}"
    )

    def image():
        command = [Path(peer_path("sukdmig2d")).absolute(), *options.split()]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return read_su(folder / "out.su", Z.count)

    return image


def pylops(traces):
    from pylops.waveeqprocessing import Kirchhoff

    sources, receivers = (np.stack([x, 0 * x]) for x in (SHOTS, CHANNELS))
    axes = Z.values, X.values, TIME.values
    settings = {"mode": "analytic", "engine": "numba", "dtype": "float32"}
    with warnings.catch_warnings(action="ignore"):
        operator = Kirchhoff(*axes, sources, receivers, VELOCITY, np.ones(1), 0, **settings)
    return lambda: (operator.H @ traces.ravel()).reshape(X.count, Z.count)


def main(folder):
    arrivals = (np.hypot(2 * depth, RECEIVERS - SOURCES)[:, None] / VELOCITY for depth in DEPTHS)
    traces = sum(ricker(TIME.values - times, FREQUENCY) for times in arrivals).astype(np.float32)
    write_su(
        folder / "in.su", traces, TIME.step, sx=SOURCES, gx=RECEIVERS, offset=RECEIVERS - SOURCES
    )
    with log.quietly():
        actions = {"ours": ours(folder)}
        if peer_path("sukdmig2d"):
            actions["Seismic Unix `sukdmig2d`"] = sukdmig2d(folder)
        if find_spec("pylops"):
            actions["PyLops `Kirchhoff`, numba"] = pylops(traces)
        seconds, images = side_by_side(actions, 3)
    for name, image in images.items():
        envelope = np.abs(hilbert(image[150:250].mean(axis=0)))
        for depth in DEPTHS:
            found = Z.values[np.argmax(envelope * (np.abs(Z.values - depth) < 300))]
            assert abs(found - depth) <= 2 * Z.step, (name, found)
    for peer in ("Seismic Unix `sukdmig2d`", "PyLops `Kirchhoff`, numba"):
        speed_row("Kirchhoff depth migration", peer, seconds["ours"], seconds.get(peer), 8)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
