"""What the tests share: closed-form earths, real MPI launches and the acceptance data."""

import os
import subprocess
import sys
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import segyio
from scipy.integrate import cumulative_trapezoid

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.layers import Layers
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import RmoPicks, StackPicks
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.inversion.gauss_newton import invert
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.objective import Objective, PickTerm
from tomo_hpc.parallel import local_mpi
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.workflow.flow.reading import read_flow
from tomo_hpc.workflow.run.runner import run_flow

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason=f"the acceptance data are not at {SHARED}"
)

ENVIRONMENT = local_mpi() | {
    "OPENBLAS_NUM_THREADS": "1",
    # Other tests run beside this one, so ranks must neither spin nor claim a core.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PYTHONDONTWRITEBYTECODE": "",  # or every rank of every test compiles the source anew
}

CUBE = Grid(Axis(0.0, 100.0, 61), Axis(0.0, 100.0, 61), Axis(0.0, 50.0, 61))
LINE = Grid(Axis(0.0, 50.0, 121), Axis(0.0, 1.0, 1), Axis(0.0, 50.0, 61))


HIGH_CUBE, HIGH_LINE = (replace(grid, z=Axis(-300.0, 50.0, 67)) for grid in (CUBE, LINE))


@dataclass(frozen=True)
class Relief:
    """The z of sources and of receivers, as functions of points (..., 2)."""

    source: Callable
    receiver: Callable

    def levels(self, grid):
        points = grid.surface_points()
        source, receiver = (Level.of_map(grid, f(points)) for f in (self.source, self.receiver))
        return Levels.of(source, receiver, points)

    def stations(self, source, receiver):
        """Both ends (n, 3), from their places on the map."""
        return [
            np.column_stack([p, f(p)])
            for f, p in ((self.source, source), (self.receiver, receiver))
        ]


def hills(points):
    return 120 * np.sin(points[..., 0] / 450) * np.cos(points[..., 1] / 600) - 40


def sea_floor(points):
    return 450 + 0.05 * (points[..., 0] - 3000) + 0.3 * hills(points)


RELIEFS = {
    "hills": Relief(hills, hills),
    "shot holes": Relief(lambda points: hills(points) + 30, hills),
    "seabed": Relief(lambda points: 0 * points[..., 0] + 8, sea_floor),
}


def unavailable(reason):
    """Skip a test that needs more of the machine, saying why, unless such tests are required."""
    required = os.environ.get("TOMO_HPC_SYSTEM_TESTS") == "required"
    (pytest.fail if required else pytest.skip)(f"this test {reason}")


def points_of(grid):
    return np.stack(np.meshgrid(*(axis.values for axis in grid.axes), indexing="ij"), axis=-1)


def linear_model(grid, top, gradient=(0, 0, 0)):
    return Model(grid, (top + (points_of(grid) - grid.starts) @ np.array(gradient)).astype("f4"))


def vti_model(model, delta, epsilon):
    thomsen = (np.broadcast_to(v, model.grid.shape).astype("f4") for v in (delta, epsilon))
    return Model(model.grid, model.vp, None, tuple(thomsen))


def axis_towards(tilt, azimuth):
    """East, north and down."""
    tilt, azimuth = np.radians(tilt), np.radians(azimuth)
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])


def tilted_model(model, delta, epsilon, tilt, azimuth):
    angles = (np.broadcast_to(angle, model.grid.shape) for angle in (tilt, azimuth))
    return replace(
        vti_model(model, delta, epsilon), lean=tuple(np.float32(axis_towards(*angles)[:2]))
    )


def tilted_time(way, velocity, delta, epsilon, tilt, azimuth):
    """Along straight ways (..., 3) in one rock: when the last of its plane qP waves gets there."""
    along = np.abs(way @ axis_towards(tilt, azimuth))
    across = np.sqrt(np.maximum((way**2).sum(axis=-1) - along**2, 0))
    angle = np.linspace(0, np.pi / 2, 1500)
    sine, f = np.sin(angle) ** 2, 0.75
    root = np.sqrt(
        (1 + 2 * epsilon * sine / f) ** 2 - 2 * (epsilon - delta) * np.sin(2 * angle) ** 2 / f
    )
    phase = velocity * np.sqrt(1 + epsilon * sine - f / 2 + f / 2 * root)
    planes = np.array([np.sin(angle), np.cos(angle)]) / phase
    return (np.stack([across, along], axis=-1) @ planes).max(axis=-1)


def layers_of(values, bases, grid=CUBE, spacing=1000):
    """``values`` are rows of V(x, y), k, δ, ε and any lean, and ``bases`` functions of x and y."""
    knots, points = Knots.over(grid, spacing), grid.surface_points().reshape(-1, 2)
    fit = np.linalg.pinv(knots.basis(points).toarray())

    def spline(f):
        return fit @ (f(*points.T) if callable(f) else np.full(len(points), f))

    rows = np.array([[*spline(row[0]), *row[1:], 0, 0][: knots.size + 5] for row in values])
    return Layers(
        grid, knots, rows, knots, np.array([spline(b) for b in bases]).reshape(-1, knots.size)
    )


def tau_p(slopes, velocity, delta, epsilon, thickness):
    """One-way distances and times through VTI slabs, from the Christoffel matrix with Vs = Vp / 2."""
    c33, c55 = np.square(velocity), np.square(velocity) / 4
    c11, coupling = c33 * (1 + 2 * epsilon), (c33 - c55) * (c33 * (1 + 2 * delta) - c55)

    def tau(p):
        p = np.asarray(p)[:, None] ** 2
        a, c = c33 * c55, (c11 * p - 1) * (c55 * p - 1)
        b = c33 * (c11 * p - 1) + c55 * (c55 * p - 1) - coupling * p
        return (thickness * np.sqrt((-b - np.sqrt(b * b - 4 * a * c)) / (2 * a))).sum(axis=1)

    distance = (tau(slopes - 1e-9) - tau(slopes + 1e-9)) / 2e-9
    return distance, tau(slopes) + slopes * distance


def gradient_time(a, b, velocity_a, velocity_b, gradient):
    """The closed form for the time between two points in a constant gradient."""
    stretch = gradient**2 * ((a - b) ** 2).sum(axis=-1) / (2 * velocity_a * velocity_b)
    return np.arccosh(1 + stretch) / gradient


def plane_picks(x, y, velocity, depths, dip=0.0, azimuth=90.0):
    """Exact picks of planes under one velocity. They dip towards +x, at ``depths`` below x = 3000."""
    x, y, depth = (a.ravel().astype(float) for a in np.meshgrid(x, y, depths, indexing="ij"))
    sine, cosine, ones = np.sin(np.radians(dip)), np.cos(np.radians(dip)), np.ones(len(x))
    t0 = 2 * (depth * cosine + (x - 3000) * sine) / velocity
    vnmo = velocity / np.sqrt(1 - (sine * np.sin(np.radians(azimuth))) ** 2)
    slope = 2 * sine / velocity
    return StackPicks(x, y, t0, slope * ones, 0 * ones, vnmo * ones, depth, azimuth * ones)


def ricker(time, frequency=25.0):
    square = (np.pi * frequency * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


def write_segy(path, traces, headers, interval=4000, endian="big", unit=1):
    """A SEG-Y file made with segyio alone. ``headers`` maps bytes to one value or one per trace."""
    layout = segyio.spec()
    layout.format, layout.tracecount, layout.endian = 5, len(traces), endian
    layout.samples = np.arange(traces.shape[1]) * interval / 1e3
    words = {
        byte: np.rint(np.broadcast_to(v, len(traces))).astype(int) for byte, v in headers.items()
    }
    with segyio.create(path, layout) as file:
        file.bin.update(mfeet=unit)
        for number, trace in enumerate(traces):
            file.header[number] = {byte: int(values[number]) for byte, values in words.items()}
            file.trace[number] = np.ascontiguousarray(trace, np.float32)
    return path


def cross_spreads(lines=1, stations=41, interval=25.0):
    """Sources and receivers (trace, 2) of an orthogonal survey that is centred on the origin."""
    along = interval * (np.arange(stations) - (stations - 1) / 2)
    across = 8 * interval * (np.arange(lines) - (lines - 1) / 2) + interval / 2
    receivers = np.array([(x, y) for y in across for x in along])
    return np.repeat(receivers[:, ::-1], len(receivers), axis=0), np.tile(
        receivers, (len(receivers), 1)
    )


def end_on(shots, offsets):
    """Sources and receivers (trace, 2) of a line along x."""
    source = np.repeat(shots, len(offsets))
    return [np.column_stack([x, 0.0 * x]) for x in (source, source - np.tile(offsets, len(shots)))]


def plane_times(source, receiver, velocity, point, normal):
    """Times off a plane in one velocity, from the mirrored source. Stations with no z are at 0."""
    normal = np.divide(normal, np.linalg.norm(normal))
    source, receiver = (np.pad(p, [(0, 0), (0, 3 - p.shape[1])]) for p in (source, receiver))
    mirrored = source - 2 * ((source - point) @ normal)[:, None] * normal
    return np.linalg.norm(receiver - mirrored, axis=1) / velocity


def write_shots(path, traces, source, receiver, extra=None, **options):
    """Prestack SEG-Y with coordinates in decimetres."""
    words = dict(zip((73, 77, 81, 85), 10 * np.hstack([source, receiver]).T))
    words |= {71: -10, 37: np.hypot(*(receiver - source).T)}
    return write_segy(path, traces, words | (extra or {}), **options)


def invert_grid(method, start, options, frozen=None):
    return invert(
        Objective([PickTerm(method)]), GridParameterisation(method.data, start, options, frozen)
    )


def run_here(folder, text):
    """Run a flow in this process, and return its output folder. Only ``run`` draws the figures."""
    (folder / "flow.yaml").write_text(text)
    with mock.patch.multiple(Sheet, figure=mock.DEFAULT, slices=mock.DEFAULT):
        return run_flow(read_flow(folder / "flow.yaml", folder / "out")).parent


def long_flow(folder, iterations=16):
    """Writes a tomography of noisy picks that takes all its iterations, and returns its path.

    Its time goes on rays: the solver's many small messages crawl when ranks outnumber free cores.
    """
    picks = plane_picks(np.arange(1000, 5001, 25), [0], 2400, [600, 1100, 1600], dip=5)
    noise = np.random.default_rng(0).normal(1, 0.01, len(picks))
    write_csv(folder / "picks.csv", [picks.columns() | {"vnmo": picks.vnmo * noise}])
    write_model(folder / "start.h5", linear_model(LINE, 2200))
    (folder / "flow.yaml").write_text(
        "output: out\ninputs: {model: start.h5, stack_picks: picks.csv}\nsteps:\n"
        f"- stack-tomography: {{iterations: {iterations}, tolerance: 0, damping: 0.1,\n"
        "    irls_iterations: 1, lsqr_iterations: 6, grid: [100, 50], scales: [[800, 400]],\n"
        "    coarsening: false, ray_step: 0.004, rays: 1}\n"
    )
    return folder / "flow.yaml"


def difference(first, second):
    """The rms relative difference between the models of two runs."""
    a, b = (read_model(folder / "model.h5").vp for folder in (first, second))
    return np.sqrt(np.mean((a / b - 1) ** 2))


def case_flow(cases, name):
    """An acceptance flow's text, with its inputs' paths made absolute so that it runs anywhere."""
    return (cases / "flows" / f"{name}.yaml").read_text().replace(": ../", f": {cases.resolve()}/")


def depth_errors(model, truth):
    """At each sample, the model's depth at the true vertical time, minus the true depth."""
    z = truth.grid.z.values
    times = (
        cumulative_trapezoid(1 / m.vp, z, initial=0).reshape(-1, len(z)) for m in (truth, model)
    )
    return np.array([np.interp(*pair, z) - z for pair in zip(*times)]).reshape(truth.grid.shape)


def read_traces(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


def launch(ranks, *arguments):
    """Run Python on real MPI ranks, or with no launcher if ``ranks`` is None."""
    command = [
        *(["mpirun", "-n", str(ranks)] if ranks else []),
        sys.executable,
        *map(str, arguments),
    ]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=420, env=ENVIRONMENT, cwd=ROOT
    )


def on_ranks(ranks, code):
    """Run a program, whose assertions must hold on every rank."""
    result = launch(ranks, "-m", "mpi4py", "-c", textwrap.dedent(code))
    assert result.returncode == 0, result.stdout + result.stderr


WITHOUT_FIGURES = """
from tomo_hpc import cli
from tomo_hpc.report.sheet import Sheet
Sheet.figure = Sheet.slices = lambda *_: None
raise SystemExit(cli.main())"""


def run(flow, output, ranks=2, figures=True):
    """Run a flow as a user does, and return what it printed. A small one's figures take longest."""
    program = ("-m", "tomo_hpc") if figures else ("-c", WITHOUT_FIGURES)
    result = launch(ranks, *program, "run", flow, "--output", output)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def plane_rmo(x, y, true, migration, depths, offsets):
    """Exact picks of flat reflectors under one velocity, after migration with another."""
    columns = np.meshgrid(x, y, depths, offsets, indexing="ij")
    x, y, depth, offset = (column.ravel().astype(float) for column in columns)
    z = np.sqrt((migration / true) ** 2 * (depth**2 + offset**2 / 4) - offset**2 / 4)
    return RmoPicks(np.char.mod("H%d", depth), x, y, offset, 0 * z + 90, z, 0 * z, 0 * z)
